"""`dh2 solve`."""

import collections
import contextlib
import re
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from dh2 import InputError
from dh2._hosting import (
    files_in,
    memory,
    name_of,
    notes_of_reading,
    plain_text,
    read_project,
    with_grid_read,
    write_vtu,
)
from dh2_cli.options import Device, launched
from dh2_cli.solve_here import solve_here
from dh2_cli.solve_there import MESH_OF_A_PROJECT, solve_there
from dh2_server.settings import Settings, parse_size


def solve(
    case_file: Path,
    output: Annotated[
        Path | None, typer.Option(help="The folder for the results.", show_default="CASE-results")
    ] = None,
    device: Device = Settings.device,
    url: Annotated[str | None, typer.Option(help="A dh2 server that is to do the work.")] = None,
    memory_limit: Annotated[
        str | None, typer.Option(help="For the operators of this machine, such as 8GiB.", show_default="70% of it")
    ] = None,
) -> None:
    """Solve a TOML case, or a Mesh2HRTF project's folder, and write tables and plots. Run it again to go on."""
    output = output or Path(f"{case_file.resolve().stem}-results")
    if memory_limit:
        memory.Allowed.bytes = parse_size(memory_limit)

    with _each_kind_of_warning_once(), tempfile.TemporaryDirectory() as scratch:
        if url:
            finished = solve_there(_case_of(case_file, Path(scratch)), case_file, output, url)
        else:
            ranks = launched()
            with ranks.together("a study"):
                finished = solve_here(_case_of(case_file, Path(scratch)), case_file.parent, output, device, ranks)

    if finished:
        names = [name for name in files_in(output) if "/" not in name]
        print(f"Wrote {', '.join(names)} in {output}")
    raise typer.Exit(0 if all(facts["converged"] for facts in finished) else 1)


@contextlib.contextmanager
def _each_kind_of_warning_once() -> Iterator[None]:
    """Those of a frequency that differ only in their numbers are counted, and the summary has them all."""
    show = warnings.showwarning
    frequencies: dict[str, list[str]] = collections.defaultdict(list)

    def show_the_first(message: Warning | str, *more: Any, **named: Any) -> None:
        if found := re.match(r"At (\S+) Hz", str(message)):
            alike = frequencies[re.sub(r"\d[\d.]*(e[-+]\d+)?", "", str(message))]
            alike.append(found[1])
            if len(alike) > 1:
                return
        show(message, *more, **named)

    warnings.showwarning = show_the_first
    try:
        yield
    finally:
        warnings.showwarning = show
        for first, *others in frequencies.values():
            if others:
                hertz = sorted(set(map(float, others)))
                where = (
                    f"{len(hertz)} more frequencies, from {hertz[0]:g} to {hertz[-1]:g}"
                    if len(hertz) > 1
                    else others[0]
                )
                print(
                    f"Warning: that about {first} Hz holds at {where} Hz too. summary.json has each.", file=sys.stderr
                )


def _case_of(path: Path, scratch: Path) -> dict[str, Any]:
    """With all that it refers to but its mesh. That of a project is written into `scratch`."""
    if not path.is_dir():
        return with_grid_read(_read_case(path), path.parent)
    case, mesh, notes = read_project(path)
    for note in [*notes_of_reading(mesh.report), *notes]:
        warnings.warn(note, stacklevel=1)
    write_vtu(scratch / MESH_OF_A_PROJECT, mesh)
    return case | {"mesh": str(scratch / MESH_OF_A_PROJECT)}


def _read_case(path: Path) -> dict[str, Any]:
    """In whatever encoding an editor saved it."""
    lines = [name_of(line) for line in plain_text(path.read_bytes()).split(b"\n")]
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. A path with \\ needs 'single quotes'.") from None
