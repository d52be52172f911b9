"""The `dh2` command."""

import enum
import math
import os
import signal
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from dh2 import DeviceError, InputError, __version__
from dh2_client import ServerError
from dh2_server.settings import Settings, default_data_dir, parse_size

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


class Boundary(enum.StrEnum):
    hard = "hard"
    soft = "soft"


def _setting(name: str, text: str, **more: Any) -> Any:
    return typer.Option(envvar=f"DH2_{name}", help=text, **more)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dh2 {__version__}")
        raise typer.Exit


Device = Annotated[str, _setting("DEVICE", "auto, cpu, cuda or cuda:N.")]


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fast Helmholtz boundary integral operators."""


@app.command()
def serve(
    host: Annotated[str, _setting("HOST", "Any but a loopback address needs the key DH2_API_KEY.")] = Settings.host,
    port: Annotated[int, _setting("PORT", "0 takes a free one.", min=0, max=65535)] = Settings.port,
    device: Device = Settings.device,
    data_dir: Annotated[
        Path | None, _setting("DATA_DIR", "Where meshes and operators are kept.", show_default="~/.local/share/dh2")
    ] = None,
    memory_limit: Annotated[
        str | None, _setting("MEMORY_LIMIT", "For operators, such as 8GiB.", show_default="by the machine or the card")
    ] = None,
    max_body: Annotated[str, _setting("MAX_BODY", "The largest request body.")] = "1GiB",
    max_queued_builds: Annotated[
        int, _setting("MAX_QUEUED_BUILDS", "With the one under way.", min=1)
    ] = Settings.max_queued_builds,
    max_waiting_matvecs: Annotated[
        int, _setting("MAX_WAITING_MATVECS", "With those under way.", min=1)
    ] = Settings.max_waiting_matvecs,
) -> None:
    """Build operators and answer matvecs over HTTP."""
    from dh2_server import serving

    limits = (
        parse_size(memory_limit) if memory_limit else None,
        parse_size(max_body),
        max_queued_builds,
        max_waiting_matvecs,
    )
    serving.serve(
        Settings(data_dir or default_data_dir(), host, port, device, *limits, os.environ.get("DH2_API_KEY", "").strip())
    )


@app.command()
def demo(
    mesh_file: Annotated[Path | None, typer.Argument(help="A sphere, unless given.")] = None,
    output: Annotated[Path, typer.Option(help="The picture.")] = Path("dh2-demo.png"),
) -> None:
    """Start a server, solve sound-soft scattering through it, and draw the field."""
    from dh2_server.scattering import runs

    raise typer.Exit(0 if runs.demo(mesh_file, output) else 1)


@app.command()
def scatter(
    mesh_file: Path,
    frequency: Annotated[float, typer.Option(help="In hertz.")],
    sound_speed: Annotated[float, typer.Option(help="In the scaled mesh's units a second.")] = 343.0,
    scale: Annotated[float, typer.Option(help="Multiplies the coordinates: 0.001 for millimetres.")] = 1.0,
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

    if not (0 < frequency < math.inf and 0 < sound_speed < math.inf):
        raise InputError("The frequency and the sound speed must be positive.")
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


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))  # so that clean-ups run
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="dh2")
    except (InputError, DeviceError, MemoryError, ServerError, OSError) as error:
        sys.exit(f"Error: {error}")
