"""`dh2 solve`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import dh2
from dh2_server.commands.options import Device
from dh2_server.settings import Settings


def _tree(path: Path) -> dict[str, Any]:
    from dh2._mesh.formats.source import name_of, plain_text

    try:
        return tomllib.loads("\n".join(map(name_of, plain_text(path.read_bytes()).split(b"\n"))))
    except tomllib.TOMLDecodeError as error:
        raise dh2.InputError(f"{path.name} is not valid TOML: {error}. A path with \\ needs 'single quotes'.") from None


def _duration(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 100
        else f"{seconds / 60:.0f} min"
        if seconds < 6000
        else f"{seconds / 3600:.1f} h"
    )


def solve(
    case_file: Path,
    output: Annotated[
        Path | None, typer.Option(help="The folder for the results.", show_default="CASE-results")
    ] = None,
    device: Device = Settings.device,
) -> None:
    """Solve the model of a TOML file over its frequencies, and write tables and plots. Run it again to go on."""
    from tqdm import tqdm

    from dh2._build.memory import describe
    from dh2.acoustics._study.description import Surface, parsed
    from dh2.acoustics._study.folder import Folder, files_in
    from dh2.acoustics._study.study import Study
    from dh2.acoustics._study.surfaces import mesh_of
    from dh2_server.commands.mesh import read_and_tell

    def fetch(given: Surface) -> dh2.Mesh:
        if given.file is None:
            raise dh2.InputError("The mesh's id is that of an upload. Give its file, or the server's --url.")
        return read_and_tell(case_file.parent / given.file, given.scale)

    description = parsed(_tree(case_file))
    study = Study(description, mesh_of(description, fetch), device)
    folder = Folder(study, output or Path(f"{case_file.stem}-results"))
    if folder.done:
        print(f"{len(folder.done)} of {len(study.frequencies)} frequencies were solved before.")
    if missing := folder.missing:
        forecast = study.forecast(missing)
        print(
            f"{len(missing)} frequencies on {len(study.mesh.elements)} elements: expect about "
            f"{_duration(forecast.seconds)} and {describe(forecast.bytes)} of memory.",
            flush=True,
        )
        for reading in tqdm(study.readings(missing, forecast), total=len(missing), unit=" frequencies", disable=None):
            folder.add(reading)
            tqdm.write("{frequency:g} Hz: {iterations} iterations, {seconds:.1f} s".format(**reading.facts))
    folder.finish()
    print(f"Wrote {', '.join(name for name in files_in(folder.path) if '/' not in name)} in {folder.path}")
    raise typer.Exit(0 if all(each.facts["converged"] for each in folder.done.values()) else 1)
