"""`dh2 scatter`."""

import enum
import math
from pathlib import Path
from typing import Annotated

import typer

from dh2 import InputError
from dh2_server.commands.options import Device, Scale, SoundSpeed, check_positive
from dh2_server.settings import Settings


class Boundary(enum.StrEnum):
    hard = "hard"
    soft = "soft"


def scatter(
    mesh_file: Path,
    frequency: Annotated[float, typer.Option(help="In hertz.")],
    sound_speed: SoundSpeed = 343.0,
    scale: Scale = 1.0,
    boundary: Boundary = Boundary.hard,
    direction: Annotated[str | None, typer.Option(help="Where the wave goes, as x,y,z.", show_default="1,0,0")] = None,
    tolerance: Annotated[float, typer.Option(help="Of the operator and of the solve.")] = 1e-4,
    url: Annotated[str | None, typer.Option(help="A dh2 server that is to do the work.")] = None,
    device: Device = Settings.device,
    output: Annotated[Path, typer.Option(help="The folder for the results.")] = Path("dh2-scatter"),
    pixels: Annotated[int, typer.Option(help="Along a side of the slice.", min=8, max=2048)] = 512,
) -> None:
    """Scatter a plane wave from a mesh: write the surface solution, the far field and a picture."""
    from dh2_server.scattering import runs

    check_positive(frequency=frequency, sound_speed=sound_speed)
    try:
        vector = [float(part) for part in direction.split(",")] if direction else None
    except ValueError:
        raise InputError(
            f"The direction must be numbers with commas between, such as 0,0,1, not {direction!r}."
        ) from None
    wavenumber = 2 * math.pi * frequency / sound_speed
    converged = runs.scatter(
        mesh_file, scale, wavenumber, boundary is Boundary.hard, vector, tolerance, url, device, output, pixels
    )
    raise typer.Exit(0 if converged else 1)
