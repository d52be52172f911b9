import io
import re
import struct

import meshioplusplus
import numpy as np
import pytest

import dh2
from dh2._mesh import parser, reading
from tests.mesh.test_mesh import volume
from tests.support import tools

CUBE = dh2.shapes.cube(2)
WRITTEN = {
    "ascii22.msh": ("gmsh22", {"binary": False}), "binary22.msh": ("gmsh22", {"binary": True}),
    "ascii41.msh": ("gmsh", {"binary": False}), "binary41.msh": ("gmsh", {"binary": True}),
    "ascii.stl": ("stl", {"binary": False}), "binary.stl": ("stl", {"binary": True}),
    "ascii.ply": ("ply", {"binary": False}), "binary.ply": ("ply", {"binary": True}),
    "ascii.vtk": ("vtk", {"binary": False}), "binary.vtk": ("vtk", {"binary": True}),
    "ascii.vtu": ("vtu", {"binary": False}), "binary.vtu": ("vtu", {"binary": True}),
    "ascii.obj": ("obj", {}), "ascii.off": ("off", {}), "ascii.nas": ("nastran", {}),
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
    meshioplusplus.write(
        folder / name,
        meshioplusplus.Mesh(np.array(vertices), [("triangle", CUBE.triangles.astype(np.int32))]),
        form,
        **options,
    )
    return (folder / name).read_bytes()


def parsed(data, name):
    return reading.parse_mesh(data, name, 1)


@pytest.fixture
def quickly(monkeypatch):
    """The parser in this process, which spares half a second a file."""

    def run(command, **_):
        monkeypatch.setattr(parser, "_limit", lambda *_: None)
        parser.main(reading.Path(command[3]), command[4], 0, 0)
        return reading.subprocess.CompletedProcess(command, 0)

    monkeypatch.setattr(reading.subprocess, "run", run)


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


@pytest.mark.usefixtures("quickly")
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
    if name.endswith("obj"):  # nothing shows a cut between its lines
        cut = data.rindex(b"\n", 0, cut) + 4
    with pytest.raises(dh2.InputError, match=f"Cannot read '{name}'"):
        parsed(data[:cut], name)


@pytest.mark.usefixtures("quickly")
@pytest.mark.parametrize("name", [name for name in WRITTEN if name.startswith("ascii")])
def test_a_malformed_coordinate_is_never_read_as_another(name, tmp_path):
    data = written(name, tmp_path, np.where(np.arange(78).reshape(26, 3) == 16, 0.0625, CUBE.vertices))
    good = re.search(rb"0\.0625|6\.250*[eE]-0*2", data)
    for bad in (b"nan", b"abc", b"0,0625", b"1.#QNAN", b"1.2.3", *([] if name.endswith("nas") else [b""])):
        with pytest.raises(dh2.InputError):  # in Nastran a blank field means 0
            parsed(data[: good.start()] + bad.rjust(len(good[0])) + data[good.end() :], name)


@pytest.mark.usefixtures("quickly")
def test_stl_with_a_misleading_header_or_several_solids(tmp_path):
    assert len(parsed(b"solid " + written("binary.stl", tmp_path)[6:], "a.stl").triangles) == 48
    text = written("ascii.stl", tmp_path)
    middle = text.index(b"endfacet", len(text) // 2) + 9
    assert volume(parsed(text[:middle] + b"endsolid one\nsolid two\n" + text[middle:], "a.stl")) == pytest.approx(8)


@pytest.mark.usefixtures("quickly")
@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_obj_with_quads_textures_and_relative_indices(encoding):
    mesh = parsed(SQUARE_OBJ.encode(encoding), "a.obj")
    assert (len(mesh.triangles), mesh.report["open_edges"]) == (3, 5)


@pytest.mark.usefixtures("quickly")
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
    "mesh.step": (b"ISO-10303", "no known extension"),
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
