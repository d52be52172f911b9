"""`dh2 solve`."""

import contextlib
import hashlib
import math
import tempfile
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from tqdm import tqdm

import dh2
from dh2._build import memory
from dh2._distributed.ranks import Ranks, together
from dh2._storage import container
from dh2_client import Client, RemoteStudy, ServerError
from dh2_server.commands.mesh import read_and_tell
from dh2_server.commands.options import Device, launched
from dh2_server.settings import MOST_LABEL, Settings, parse_size

Result = TypeVar("Result")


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


def _tell(facts: dict[str, Any]) -> None:
    tqdm.write("{frequency:g} Hz: {iterations} iterations, {seconds:.1f} s".format(**facts))


def _here(case: dict[str, Any], beside: Path, output: Path, device: str, ranks: Ranks | None) -> list[dict[str, Any]]:
    from dh2.acoustics._study import spreading
    from dh2.acoustics._study.description import Surface, parsed
    from dh2.acoustics._study.folder import Folder
    from dh2.acoustics._study.study import Reading, Study
    from dh2.acoustics._study.surfaces import mesh_of

    def first(make: Callable[[], Result]) -> Result:
        return ranks.first("a study", make) if ranks else make()

    def fetch(given: Surface) -> dh2.Mesh:
        if given.file is None:
            raise dh2.InputError("The mesh's id is that of an upload. Give its file, or the server's --url.")
        return read_and_tell(beside / given.file, given.scale)

    def keep(reading: Reading) -> None:
        if folder:
            folder.add(reading)
            bar.update()
            _tell(reading.facts)

    description = parsed(case)
    study = Study(description, first(lambda: mesh_of(description, fetch)), ranks.device(device) if ranks else device)
    folder = None if ranks and ranks.rank else Folder(study, output)
    if folder:
        for note in folder.notes:
            warnings.warn(note, dh2.AccuracyWarning, stacklevel=1)
    if folder and folder.done:
        print(f"{len(folder.done)} of {len(study.frequencies)} frequencies were solved before.")
    if missing := first(lambda: folder.missing if folder else []):
        apart = ranks and first(lambda: spreading.fits_one_rank(ranks, study, missing[-1]))
        study = Study(description, study.mesh, device, ranks) if ranks and not apart else study
        forecast, count = study.forecast(missing), ranks.count if ranks else 1
        how = f", on {count} ranks that {'take whole frequencies' if apart else 'share each operator'}" * (count > 1)
        expected = f"{_duration(forecast.seconds / count)} and {memory.describe(forecast.bytes)} of memory"
        if folder:
            print(
                f"{len(missing)} frequencies on {len(study.mesh.elements)} elements{how}: expect about {expected}.",
                flush=True,
            )
        with tqdm(total=len(missing), unit=" frequencies", disable=None if folder else True) as bar:
            if ranks and apart:
                spreading.by_frequency(ranks, study, missing, keep)
            for reading in () if apart else study.readings(missing, forecast):
                keep(reading)
    if folder:
        folder.finish()
    return [each.facts for each in folder.done.values()] if folder else []


def _started(client: Client, case: dict[str, Any], beside: Path, label: str) -> RemoteStudy:
    """The mesh is read here, where the files that it refers to are."""
    from dh2._mesh.writing import write_vtu
    from dh2.acoustics._study.description import parsed

    given = parsed(case).mesh
    with tempfile.TemporaryDirectory() as folder:
        if given.file:
            mesh = read_and_tell(beside / given.file, given.scale)
            write_vtu(file := Path(folder, "mesh.vtu"), mesh)
            case = case | {"mesh": {"file": file, "max_edge": given.max_edge}}
        return client.start_study(case, label=label[:MOST_LABEL])


def _there(case: dict[str, Any], case_file: Path, output: Path, url: str) -> list[dict[str, Any]]:
    """Until the files are fetched, the folder notes the study's id, so that another run takes it up."""
    from dh2.acoustics._study.description import parsed

    file, digest = parsed(case).mesh.file, hashlib.sha256(repr((url, case)).encode())
    with contextlib.suppress(OSError):
        digest.update((case_file.parent / file).read_bytes() if file else b"")
    note, study = output / f".study-{digest.hexdigest()[:16]}.dh2", None
    with Client(url) as client:
        try:
            with container.reading(note) as reader:
                (study := client.study(reader.content["id"])).resume()
        except (FileNotFoundError, container.DamagedFileError, ServerError) as error:
            if getattr(error, "status", 404) != 404:
                raise
        output.mkdir(parents=True, exist_ok=True)
        study = study or _started(client, case, case_file.parent, case_file.name)
        container.write(note, {"id": study.id})
        print(f"Study {study.id} has {study.record['frequencies']} frequencies.", flush=True)
        try:
            for facts in study.follow(progress=None):
                _tell(facts)
                for message in facts["warnings"]:
                    warnings.warn(message, stacklevel=1)
        except KeyboardInterrupt:
            print(f"It goes on at the server. Run this again to fetch it, or: dh2 delete {study.id} --url {url}")
            raise
        study.download(output)
        study.delete()
    note.unlink()
    return list(study.record["finished"])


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
    from dh2.acoustics._study.folder import files_in

    ranks, output = None if url else launched(), output or Path(f"{case_file.stem}-results")
    with together(ranks, "a study"):
        case, memory.Allowed.bytes = _tree(case_file), parse_size(memory_limit) if memory_limit else math.inf
        finished = _there(case, case_file, output, url) if url else _here(case, case_file.parent, output, device, ranks)
    if finished:
        print(f"Wrote {', '.join(name for name in files_in(output) if '/' not in name)} in {output}")
    raise typer.Exit(0 if all(each["converged"] for each in finished) else 1)
