"""`dh2 demo`."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    mesh_file: Annotated[Path | None, typer.Argument(help="A sphere, unless given.")] = None,
    output: Annotated[Path, typer.Option(help="The picture.")] = Path("dh2-demo.png"),
) -> None:
    """Start a server, solve sound-soft scattering through it, and draw the field."""
    from dh2_server.scattering import runs

    raise typer.Exit(0 if runs.demo(mesh_file, output) else 1)
