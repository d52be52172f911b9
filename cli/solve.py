"""`dh2 solve`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from dh2 import InputError
from dh2._hosting import files_in, memory, name_of, plain_text
from dh2_cli.options import Device, launched
from dh2_cli.solve_here import solve_here
from dh2_cli.solve_there import solve_there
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
    """Solve the model of a TOML file over its frequencies, and write tables and plots. Run it again to go on."""
    output = output or Path(f"{case_file.stem}-results")
    if memory_limit:
        memory.Allowed.bytes = parse_size(memory_limit)

    if url:
        finished = solve_there(_read_case(case_file), case_file, output, url)
    else:
        ranks = launched()
        with ranks.together("a study"):
            finished = solve_here(_read_case(case_file), case_file.parent, output, device, ranks)

    if finished:
        names = [name for name in files_in(output) if "/" not in name]
        print(f"Wrote {', '.join(names)} in {output}")
    raise typer.Exit(0 if all(facts["converged"] for facts in finished) else 1)


def _read_case(path: Path) -> dict[str, Any]:
    """In whatever encoding an editor saved it."""
    lines = [name_of(line) for line in plain_text(path.read_bytes()).split(b"\n")]
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. A path with \\ needs 'single quotes'.") from None
