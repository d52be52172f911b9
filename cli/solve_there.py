"""`dh2 solve` on a server. Until the files are fetched, the folder notes the study's id, for another run to take up."""

import contextlib
import hashlib
import tempfile
import warnings
from pathlib import Path
from typing import Any

from dh2._hosting import container, parsed, regions_in, suitable_edge, write_vtu
from dh2_cli.mesh import print_regions, read_and_tell
from dh2_cli.solve_here import Facts, tell
from dh2_client import Client, RemoteStudy, ServerError
from dh2_server.settings import MOST_LABEL

MESH_OF_A_PROJECT = "ObjectMeshes.vtu"


def solve_there(case: dict[str, Any], case_file: Path, output: Path, url: str) -> list[Facts]:
    """Returns the facts of all frequencies."""
    note = output / f".study-{_digest(case, case_file.parent, url)}.dh2"
    with Client(url) as client:
        study = _resumed(client, note)
        output.mkdir(parents=True, exist_ok=True)
        study = study or _started(client, case, case_file)
        container.write(note, {"id": study.id})

        print(f"Study {study.id} has {study.record['frequencies']} frequencies.", flush=True)
        _follow(study, url)
        study.download(output)
        print_regions(regions_in(output))
        study.delete()
    note.unlink()
    return list(study.record["finished"])


def _digest(case: dict[str, Any], beside: Path, url: str) -> str:
    """Of the server, the case and its mesh file."""
    file = parsed(case).mesh.file
    is_made_anew = file and Path(file).name == MESH_OF_A_PROJECT  # in another folder each time
    digest = hashlib.sha256(repr((url, case | {"mesh": None} if is_made_anew else case)).encode())
    if file:
        with contextlib.suppress(OSError):
            digest.update((beside / file).read_bytes())
    return digest.hexdigest()[:16]


def _resumed(client: Client, note: Path) -> RemoteStudy | None:
    """The study of an earlier run, if the server still has it."""
    try:
        with container.reading(note) as reader:
            study = client.study(reader.content["id"])
        study.resume()
    except (FileNotFoundError, container.DamagedFileError):
        return None
    except ServerError as error:
        if error.status != 404:
            raise
        return None
    return study


def _started(client: Client, case: dict[str, Any], case_file: Path) -> RemoteStudy:
    """The mesh is read here, where the files that it refers to are."""
    description = parsed(case)
    given = description.mesh
    with tempfile.TemporaryDirectory() as folder:
        if given.file:
            file = Path(folder, "mesh.vtu")
            write_vtu(file, read_and_tell(case_file.parent / given.file, given.scale, suitable_edge(description)))
            case = case | {
                "mesh": {
                    "file": file,
                    **given.model_dump(include={"max_edge", "curved", "crease", "gap"}, exclude_unset=True),
                }
            }
        return client.start_study(case, label=case_file.name[:MOST_LABEL])


def _follow(study: RemoteStudy, url: str) -> None:
    try:
        for facts in study.follow(progress=None):
            tell(facts)
            for message in facts["warnings"]:
                warnings.warn(message, stacklevel=1)
    except KeyboardInterrupt:
        print(f"It goes on at the server. Run this again to fetch it, or: dh2 delete {study.id} --url {url}")
        raise
