"""`dh2 scatter`."""

import enum
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from dh2 import InputError, acoustics
from dh2._hosting import draw_scattering, view
from dh2_cli import runs
from dh2_cli.mesh import read_and_tell
from dh2_cli.options import Device, Scale, SoundSpeed, check_positive
from dh2_server.settings import Settings


class Boundary(enum.StrEnum):
    hard = "hard"
    soft = "soft"


# Each one's condition, and what writes the unknown that it leaves
_BOUNDARIES: dict[Boundary, tuple[acoustics.Hard | acoustics.Soft, Callable[[Path, acoustics.Result], None]]] = {
    Boundary.hard: (acoustics.Hard(), view.write_pressure),
    Boundary.soft: (acoustics.Soft(), view.write_normal_derivative),
}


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
    check_positive(frequency=frequency, sound_speed=sound_speed)
    towards = _parse_direction(direction) if direction else None
    mesh = read_and_tell(mesh_file, scale)
    condition, write_surface = _BOUNDARIES[boundary]
    medium = acoustics.Fluid(sound_speed, 1.0)
    model = acoustics.Model(mesh, condition, medium=medium, tolerance=tolerance, device=device)
    output.mkdir(parents=True, exist_ok=True)

    result = runs.solved(model, frequency, acoustics.PlaneWave(towards or [1, 0, 0][: mesh.dimension]), url)

    write_surface(output / "surface.vtu", result)
    seen = view.view(result, pixels)
    view.write_far_field(output / "far_field.csv", seen)
    title = f"{mesh_file.name}, sound-{boundary}, κ = {2 * math.pi * frequency / sound_speed:.4g}"
    draw_scattering(output / "field.png", seen, title)
    print(f"Wrote surface.vtu, far_field.csv and field.png in {output}")
    raise typer.Exit(0 if result.converged else 1)


def _parse_direction(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"The direction must be numbers with commas between, such as 0,0,1, not {text!r}.") from None
