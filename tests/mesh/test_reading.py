"""Real files, files that other programs write, and files as people save them."""

import gzip
import io
import json
import os
import re
import struct

import meshio
import numpy as np
import pytest

import dh2
from dh2._element.flat.geometry import scaled_normals
from dh2._mesh import reading
from dh2._mesh.writing import write_vtu
from tests.mesh.test_mesh import volume
from tests.support import tools

pytestmark = pytest.mark.quick

CASES = tools.ROOT / "tests" / "mesh" / "cases"
EXPECTED = {case["file"]: case for case in json.loads((CASES / "expected.json").read_text())}
CUBE = dh2.shapes.cube(2)
WRITTEN = {
    "ascii22.msh": ("gmsh22", {"binary": False}), "binary22.msh": ("gmsh22", {"binary": True}),
    "ascii41.msh": ("gmsh", {"binary": False}), "binary41.msh": ("gmsh", {"binary": True}),
    "ascii.stl": ("stl", {"binary": False}), "binary.stl": ("stl", {"binary": True}),
    "ascii.ply": ("ply", {"binary": False}), "binary.ply": ("ply", {"binary": True}),
    "ascii.vtk": ("vtk", {"binary": False}), "binary.vtk": ("vtk", {"binary": True}),
    "ascii42.vtk": ("vtk42", {"binary": False}), "binary42.vtk": ("vtk42", {"binary": True}),
    "ascii.vtu": ("vtu", {"binary": False}), "binary.vtu": ("vtu", {"binary": True}),
    "lzma.vtu": ("vtu", {"compression": "lzma"}), "plain.vtu": ("vtu", {"compression": None}),
    "ascii.obj": ("obj", {}), "ascii.off": ("off", {}), "ascii.nas": ("nastran", {}),
    "ascii.inp": ("abaqus", {}), "ascii.mesh": ("medit", {}),
}  # fmt: skip
CURVE = (
    b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 0 1 0\n3 1 0 0\n$EndNodes\n$Elements\n"
    b"4\n1 15 2 0 1 1\n2 1 2 7 1 1 2\n3 1 2 7 1 2 3\n4 1 2 8 1 3 1\n$EndElements\n"
)
SQUARE_OBJ = (
    "# Würfel\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 2 0 0\nvt 0 0\nvn "
    "0 0 1\nf 1/1/1 2/1/1 3/1/1 4/1/1\nf -4//1 -1//1 -3//1\n"
)


def written(name, folder, vertices=CUBE.vertices):
    form, options = WRITTEN[name]
    body = meshio.Mesh(np.array(vertices), [("triangle", CUBE.triangles.astype(np.int32))])
    meshio.write(folder / name, body, form, **options)
    return (folder / name).read_bytes()


def parsed(data, name):
    return reading.parse_mesh(data, name, 1)


def area(mesh):
    return np.linalg.norm(scaled_normals(mesh.vertices[mesh.elements]), axis=1).sum()


def sizes(mesh):
    return {name: len(members) for name, members in mesh.parts.items()}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_of_each_kind(name, tmp_path):
    mesh, expected = dh2.read_mesh(CASES / name), EXPECTED[name]
    assert (len(mesh.triangles), area(mesh)) == (expected["triangles"], pytest.approx(expected["area"], rel=1e-6))
    np.testing.assert_allclose(mesh.report["bounding_box"], [expected["lower"], expected["upper"]], atol=1e-6)
    assert sizes(mesh) == expected["parts"] if "parts" in expected else len(mesh.parts) <= 1
    assert mesh.report["closed"]
    doubtful = re.search("intersecting|no-enddata|zero-count", name)
    assert len(mesh.report["warnings"]) == bool(doubtful)
    write_vtu(tmp_path / "again.vtu", mesh)
    again, other = dh2.read_mesh(tmp_path / "again.vtu"), meshio.read(tmp_path / "again.vtu")
    assert (again.parts, again.tags.tolist()) == (mesh.parts, mesh.tags.tolist())
    assert np.array_equal(other.points[other.cells[0].data], mesh.nodes)


@pytest.mark.parametrize("name", [name for name in EXPECTED if not re.search(r"numcalc|include|\.gz", name)])
def test_each_kind_gzipped_or_saved_on_windows(name):
    data = (CASES / name).read_bytes()
    copies = [gzip.compress(data)]
    if data.isascii() and b"\0" not in data:
        copies += [data.decode().replace("\n", "\r\n").encode(encoding) for encoding in ("utf-8-sig", "utf-16")]
    for copy in copies:
        mesh = parsed(copy, name + ".gz")
        assert area(mesh) == pytest.approx(EXPECTED[name]["area"], rel=1e-6)
        assert sizes(mesh) == EXPECTED[name].get("parts", sizes(mesh))


@pytest.mark.parametrize(
    ("file", "triangles", "vertices", "facts"),
    [
        ("loudspeaker_v22bin.msh", 1992, 998, {"closed": True, "tags": [1, 2, 3]}),
        ("head_graded.ply", 13950, 6977, {"closed": True}),
        ("resonator.nas", 4322, 2137, {"non_manifold_edges": 48}),
        ("cad_slivers_bin.stl", 3476, 1722, {"closed": True}),
        ("multibody_ascii.stl", 32, 20, {"bodies": 2, "closed": True}),
        ("mesa_open_v22.msh", 1132, 621, {"closed": False}),
        ("cube_quads_v41.msh", 572, 288, {"closed": True}),
        ("cube_tets_v22.msh", 540, 272, {"closed": True}),
    ],
)
def test_real_files(file, triangles, vertices, facts):
    mesh = dh2.read_mesh(tools.data("meshes", file))
    assert (len(mesh.triangles), len(mesh.vertices)) == (triangles, vertices)
    assert mesh.report.items() >= facts.items()
    assert not mesh.report["closed"] or volume(mesh) > 0


@pytest.mark.parametrize("name", WRITTEN)
def test_every_format_however_its_text_was_saved(name, tmp_path):
    copies = [written(name, tmp_path)]
    if name.startswith("ascii"):
        text = copies[0].decode().replace("\n", "\r\n")
        copies += [text.encode(encoding) for encoding in ("ascii", "utf-8-sig", "utf-16", "utf-16-be")]
    for data in copies:
        mesh = parsed(data, name.upper())
        np.testing.assert_allclose(mesh.vertices[mesh.triangles], CUBE.vertices[CUBE.triangles])


@pytest.mark.parametrize("name", WRITTEN)
@pytest.mark.parametrize("share", [0.1, 0.9])
def test_a_truncated_file_is_refused(name, share, tmp_path):
    data = written(name, tmp_path)
    cut = int(share * len(data))
    if name.endswith(("obj", "inp", "nas")):  # nothing shows a cut between their lines
        cut = data.rindex(b"\n", 0, cut) + (12 if name.endswith("nas") else 4)
    with pytest.raises(dh2.InputError, match=f"Cannot read '{name}'"):
        parsed(data[:cut], name)


@pytest.mark.parametrize("name", [name for name in WRITTEN if name.startswith("ascii")])
def test_a_malformed_coordinate_is_never_read_as_another(name, tmp_path):
    data = written(name, tmp_path, np.where(np.arange(78).reshape(26, 3) == 16, 0.0625, CUBE.vertices))
    good = re.search(rb"0\.0625|6\.250*[eE]-0*2", data)
    for bad in (b"nan", b"abc", b"1.#QNAN", b"1.2.3", *([] if name.endswith(("nas", "inp")) else [b"", b"0,0625"])):
        with pytest.raises(dh2.InputError):  # in those two, commas part fields and a blank means 0
            parsed(data[: good.start()] + bad.rjust(len(good[0])) + data[good.end() :], name)


def test_stl_with_a_misleading_header_or_several_solids(tmp_path):
    assert len(parsed(b"solid " + written("binary.stl", tmp_path)[6:], "a.stl").triangles) == 48
    text = written("ascii.stl", tmp_path)
    middle = text.index(b"endfacet", len(text) // 2) + 9
    assert volume(parsed(text[:middle] + b"endsolid one\nsolid two\n" + text[middle:], "a.stl")) == pytest.approx(8)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_obj_with_quads_textures_and_relative_indices(encoding):
    mesh = parsed(SQUARE_OBJ.encode(encoding), "a.obj")
    assert (len(mesh.triangles), mesh.report["open_edges"]) == (3, 5)


def test_a_gmsh_curve_is_turned_anticlockwise_and_scaled():
    mesh = reading.parse_mesh(CURVE, "a.msh", 0.001)
    assert (mesh.tags.tolist(), volume(mesh)) == ([7, 7, 8], pytest.approx(0.5e-6))


def npz(**arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def test_npz():
    mesh = parsed(npz(vertices=CUBE.vertices, triangles=CUBE.triangles, tags=np.arange(48)), "a.npz")
    assert np.array_equal(mesh.triangles, CUBE.triangles)
    assert mesh.tags.tolist() == list(range(48))


PLY_HEADER = (
    b"ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\nproperty "
    b"float z\nelement face 1\nproperty list uchar int vertex_indices\n"
)
BAD = {
    "empty.stl": (b" \n", "empty"),
    "mesh.sldprt": (b"a part", "no known extension"),
    "mesh.step": (b"ISO", "does not begin as that format does"),
    "header.ply": (PLY_HEADER, "truncated"),
    "header2.ply": (PLY_HEADER + b"end_header\n", "truncated"),
    "huge.ply": (PLY_HEADER.replace(b"vertex 3", b"vertex 30000000000") + b"end_header\n0 0 0\n", "Cannot read"),
    "short.ply": (PLY_HEADER + b"end_header\n0 0 0\n1 0 0\n0 1 0\n3 1 2\n", "Face 0 .* 4 numbers"),
    "huge.stl": (bytes(80) + struct.pack("<I", 4_000_000_000) + bytes(50), "truncated"),
    "header.off": (b"OFF\n", "Cannot read"),
    "range.off": (b"OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 9\n", "range"),
    "nan.obj": (b"v 0 0 0\nv nan 0 0\nv 0 1 0\nf 1 2 3\n", "Vertex 1 .*finite"),
    "points.obj": (b"v 0 0 0\nv 1 0 0\n", "no elements"),
    "mislabelled.stl": (CURVE, "looks like the format gmsh"),
    "wire.msh": (CURVE.replace(b"3 1 0 0", b"3 1 0 1"), "no surface"),
    "names.npz": (npz(points=CUBE.vertices), "needs the array vertices"),
    "pickled.npz": (npz(vertices=np.array([{}]), triangles=CUBE.triangles), "pickle"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_files_get_a_clear_error(name):
    with pytest.raises(dh2.InputError, match=BAD[name][1]):
        parsed(BAD[name][0], name)


def test_a_limit_on_elements():
    with pytest.raises(dh2.InputError, match="3 elements, and the limit is 2"):
        reading.parse_mesh(CURVE, "a.msh", 1, most_elements=2)


@pytest.mark.skipif(not os.access("/dev/zero", os.R_OK), reason="there is no /dev/zero")
def test_endless_files(tmp_path):
    (tmp_path / "zeros.stl").symlink_to("/dev/zero")
    (tmp_path / "bomb.obj.gz").write_bytes(gzip.compress(b"v 0 0 0\n" * 1_000_000) * 50)
    (tmp_path / "loop.bdf").write_text("INCLUDE 'loop.bdf'\n")
    for name, words in {"zeros.stl": "zero bytes", "bomb.obj.gz": "unpacks to far more", "loop.bdf": "itself"}.items():
        with pytest.raises(dh2.InputError, match=words):
            dh2.read_mesh(tmp_path / name)
    with pytest.raises(dh2.InputError, match="is a folder"):
        dh2.read_mesh(tmp_path)
