"""What several commands take."""

import math
import os
from typing import Annotated, Any

import typer

from dh2 import InputError
from dh2._hosting import Ranks, launched_ranks, thread_count


def setting(name: str, text: str, **more: Any) -> Any:
    return typer.Option(envvar=f"DH2_{name}", help=text, **more)


def check_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"The {name.replace('_', ' ')} must be positive, not {value:g}.")


def launched() -> Ranks:
    """The ranks that mpiexec started. Those of a host share its cores, unless told or bound to their own."""
    world = launched_ranks()
    if world.count > 1:
        cores_each = min(thread_count(), (os.cpu_count() or 1) // world.on_host)
        os.environ.setdefault("DH2_THREADS", str(max(1, cores_each)))
    return world


Device = Annotated[str, setting("DEVICE", "auto, cpu, cuda or cuda:N.")]
Scale = Annotated[float, typer.Option(help="Multiplies the coordinates: 0.001 for millimetres.")]
SoundSpeed = Annotated[float, typer.Option(help="In the scaled mesh's units a second.")]
LOCAL = "http://127.0.0.1:8000"
Url = Annotated[str, setting("URL", "The server. Its key, if it needs one, is DH2_API_KEY.")]
