"""`dh2 demo`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from dh2 import acoustics, shapes
from dh2._hosting import draw_scattering, mie, view
from dh2_cli import runs
from dh2_cli.mesh import read_and_tell
from dh2_cli.warm_up import compiling_ahead

_SPHERE = 48  # divisions
_WAVENUMBER = 12.0
_PIXELS = 300


def demo(
    mesh_file: Annotated[Path | None, typer.Argument(help="A sphere, unless given.")] = None,
    output: Annotated[Path, typer.Option(help="The picture.")] = Path("dh2-demo.png"),
) -> None:
    """Start a server, solve sound-soft scattering through it, and draw the field."""
    with compiling_ahead():
        _demo(mesh_file, output)


def _demo(mesh_file: Path | None, output: Path) -> None:
    if mesh_file:
        name = mesh_file.name
        mesh = read_and_tell(mesh_file, 1.0)
        wavenumber = 0.99 * 2 * np.pi / 6 / mesh.report["edge_length"]["max"]  # six elements a wavelength
    else:
        name = "Unit sphere"
        mesh = shapes.sphere(_SPHERE)
        wavenumber = _WAVENUMBER

    model = acoustics.Model(mesh, acoustics.Soft(), medium=acoustics.Fluid(2 * np.pi, 1.0))  # so κ is the frequency
    with runs.own_server() as url:
        result = runs.solved(model, wavenumber, acoustics.PlaneWave([1, 0, 0][: mesh.dimension]), url)
    seen = view.view(result, _PIXELS)

    exact = None
    if not mesh_file:
        exact = mie.far_field(wavenumber, np.cos(seen.angles), hard=False)
        error = np.linalg.norm(seen.pattern - exact) / np.linalg.norm(exact)
        print(f"Far-field error against the Mie series: {error:.1e} (from the flat triangles)")
    draw_scattering(output, seen, f"{name}, sound-soft, κ = {wavenumber:.4g}", exact)
    print(f"Wrote {output}")
    raise typer.Exit(0 if result.converged else 1)
