"""A file that is cut or garbled is read, or refused in dh2's own words: never anything else."""

import io
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given, strategies

import dh2
from tests.mesh.test_reading import CASES, CUBE, EXPECTED, WRITTEN, npz, parsed, written

pytestmark = pytest.mark.quick

KINDS = [name for name in EXPECTED if not re.search("numcalc|include|geometry", name)]
# Nothing in these shows a cut between two records.
OPEN_ENDED = (".obj", ".inp", ".unv")
INSERTS = [
    b"-1",
    b"0",
    b"99999999999999999999",
    b"2147483647",
    b"nan",
    b"1e999",
    b"\n",
    b"\0",
    b"\xff",
    b",",
    b"*",
    b" ",
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    made = {name: written(name, folder) for name in WRITTEN} | {name: (CASES / name).read_bytes() for name in KINDS}
    return made | {"a.npz": npz(vertices=CUBE.vertices, triangles=CUBE.triangles)}


def garbled(data, random):
    at = int(len(data) * random.random() ** 2)  # headers matter most
    match random.integers(4):
        case 0:
            return data[:at] + random.bytes(1) + data[at + 1 :]
        case 1:
            return data[:at] + data[at + random.integers(1, 80) :]
        case 2:
            return data[:at] + INSERTS[random.integers(len(INSERTS))] + data[at:]
    return data[:at] + re.sub(rb"\d+", lambda _: INSERTS[random.integers(6)], data[at:], count=1)


def within_archive(data, random):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            new.writestr(name, garbled(old.read(name), random))
    return packed.getvalue()


def outcome(data, name):
    try:
        mesh = parsed(data, name)
    except dh2.InputError as error:
        message = str(error)
    else:
        return dh2.Mesh(mesh.vertices, **{"triangles" if mesh.dimension == 3 else "segments": mesh.elements}) and mesh
    assert message.startswith(f"Cannot read '{name}' as ")
    assert not re.search(r"NoneType|invalid literal|out of bounds|np\.|broadcast|reshape|Error", message)
    return None


@pytest.mark.parametrize("name", [*KINDS, *WRITTEN, "a.npz"])
@given(seed=strategies.integers(0, 10**6))
def test_cut_and_garbled(files, name, seed):
    data, random = files[name], np.random.default_rng(seed)
    outcome(within_archive(data, random) if data.startswith(b"PK") and seed % 2 else garbled(data, random), name)
    mesh = outcome(data[: random.integers(len(data))], name)
    if mesh and not name.endswith(OPEN_ENDED) and not mesh.report["warnings"]:
        assert len(mesh.elements) == EXPECTED.get(name, {"triangles": 48})["triangles"] or name == "stl-solids.stl"


@given(seed=strategies.integers(0, 10**6))
def test_a_garbled_mesh2hrtf_folder(tmp_path_factory, seed):
    folder, random = tmp_path_factory.mktemp("numcalc"), np.random.default_rng(seed)
    for number, name in enumerate(("Nodes.txt", "Elements.txt")):
        data = (CASES / "numcalc" / name).read_bytes()
        (folder / name).write_bytes(garbled(data, random) if number == seed % 2 else data)
    try:
        mesh = dh2.read_mesh(folder)
    except dh2.InputError as error:
        assert error.__cause__ is None
    else:
        assert len(mesh.triangles) + mesh.report["changes"]["degenerate_elements"] >= 143
