"""What each format's description allows beyond the sample files."""

import io
import json
import struct
import zipfile

import numpy as np
import pytest
import trimesh

import dh2
from tests.mesh.test_mesh import volume
from tests.mesh.test_reading import CASES, area, parsed, sizes

pytestmark = pytest.mark.quick

TRIANGLE = "CTRIA3,1,1,1,2,3\nENDDATA\n"


def read(text, name):
    return parsed(text.encode(), name)


@pytest.mark.parametrize(
    "grids",
    [
        "GRID,1,,1.5,,\nGRID,2,,0.,.25+1,0.\nGRID,3,,0.,0.,-3.5D-1\n",
        "GRID 1 0 1.5 0. 0.\ngrid\t2\t\t0.\t2.500000\t0.\nGRID    3               0.      0.      -3.5-1\n",
        f"GRID*   {1:16}{'':16}{1.5:16}{0.0:16}*A\n*A      {0.0:16}\nGRID*,2,,0.,2.5\n*,0.\n GRID,3,,,,-.35\n",
        "GRDSET,,5\nCORD2S,5,,0.,0.,0.,0.,0.,1.,+\n+,1.,0.,0.\nGRID,1,,1.5,90.,0.\nGRID,2,,2.5,90.,90.\nGRID,3,0,,,-.35\n",
        "CORD2R,1,,1.,0.,0.,1.,0.,1.,2.,0.,0.\nCORD2C,2,1,-1.,0.,0.,-1.,0.,1.\n,-1.,1.,0.\nGRID,1,1,.5\nGRID,2,2,2.5\n"
        "GRID,7\nCORD1R,4,7,1,2\nGRID,3,4,0.,-.35,0.\n",
    ],
    ids=["free", "typed", "large", "spherical", "chained"],
)
def test_nastran_points(grids):
    np.testing.assert_allclose(read(grids + TRIANGLE, "a.bdf").vertices, np.diag([1.5, 2.5, -0.35]), atol=1e-15)


def test_nastran_names_and_what_is_skipped():
    grids = '$HMNAME PROP           1"Cone 1" 4\nGRID,1\nGRID,2,,1.\nGRID,3,,,1.\nCTRIAX6,2,1,1,2,3\nCONM2,3,1\n'
    mesh = read(grids + TRIANGLE + TRIANGLE, "a.bdf")
    assert sizes(mesh) == {"Cone 1": 1}
    assert "1 cards after ENDDATA, 1 CTRIAX6 cards were skipped" in mesh.report["warnings"][0]
    assert mesh.report["changes"]["skipped_cells"] == 2
    with pytest.raises(dh2.InputError, match="coordinate system 9"):
        read("GRID,1,9\n" + TRIANGLE, "a.bdf")


def test_an_abaqus_assembly(tmp_path):
    (tmp_path / "nodes.inc").write_text(
        "1, 0,0,0\n2, 1,0,0\n3, 1,1,0\n4, 0,1,0\n5, 0,0,1\n6, 1,0,1\n7, 1,1,1\n8, 0,1,1"
    )
    (tmp_path / "a.inp").write_text(
        "*Part, name=Brick\n** a comment\n*Node, input=nodes.inc\n*Element, type=AC3D8\n5, 1,2,3,4,\n5,6,7,8\n"
        "*Elset, elset=_top, internal, generate\n5, 5, 1\n*Surface, type=ELEMENT, name=Top\n_top, S2\n*End Part\n"
        "*Assembly, name=A\n*Instance, name=One, part=Brick\n*End Instance\n"
        "*Instance, name=Two, part=brick\n3, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n"
        '*Surface, name="Far end"\nTwo._top, S4\n*End Assembly\n'
    )
    mesh = dh2.read_mesh(tmp_path / "a.inp")
    assert (volume(mesh), sizes(mesh)) == (
        pytest.approx(2),
        {"One": 12, "Two": 12, "Top": 4, "One.Top": 2, "Two.Top": 2, "Far end": 2},
    )
    far = mesh.vertices[mesh.triangles[mesh.parts["Far end"]]].reshape(-1, 3)
    np.testing.assert_allclose([far.min(axis=0), far.max(axis=0)], [[-1, 4, 0], [0, 4, 1]], atol=1e-15)


COMSOL_TYPES = "1\n4 quad # type name\n4\n2\n{0} {1} {2} {3}\n{2} {3} {4} {5}\n{parameters}2\n0\n1\n"
COMSOL_POINTS = "0 0 0\n1 0 0\n0 1 0\n1 1 0\n0 2 0\n1 2 0\n"


@pytest.mark.parametrize(
    "body",
    [
        "2 # version\n3\n6\n1\n"
        + COMSOL_POINTS
        + COMSOL_TYPES.format(*range(1, 7), parameters="4\n1\n0 0 1 0\n")
        + "0\n",
        "8 # version\n3\n1\n4\n0\n0\n2\n0\n0\n2\n0 0\n0 0\n0\n0\n6\n"
        + COMSOL_POINTS
        + COMSOL_TYPES.format(*range(6), parameters=""),
    ],
    ids=["old", "new"],
)
def test_comsol_versions_and_selections(body):
    selection = "0 0 1\n9 Selection # class\n0 # version\n7 Port #1 # label\n5 mesh1\n2\n1\n1\n"
    mesh = read("0 1\n2\n5 mesh1\n4 sel1\n2\n3 obj\n3 obj\n0 0 1\n4 Mesh # class\n" + body + selection, "a.mphtxt")
    assert (area(mesh), mesh.parts) == (2, {"Port #1": [2, 3], "0": [0, 1]})


def test_a_universal_file_states_its_units():
    units = "    -1\n   164\n         5mm (milli-newton)            2\n 1.0D+03 1.0D+03 1.0D+00\n 2.7315D+02\n    -1\n"
    assert read(units + (CASES / "ideas.unv").read_text(), "a.unv").report["units"] == "millimeter"


def test_ply_of_mixed_faces_and_strips_in_big_endian():
    header = (
        "ply\nformat binary_big_endian 1.0\nelement vertex 8\nproperty double x\nproperty double y\nproperty double z\n"
        "element face 2\nproperty list uchar ushort vertex_indices\nproperty int tag\n"
        "element tristrips 1\nproperty list int int vertex_indices\nend_header\n"
    )
    points = np.array([[x, y, 0] for x in range(4) for y in (0, 1)], ">f8").tobytes()
    cells = struct.pack(">B3HiB4Hi9i", 3, 0, 2, 1, 5, 4, 2, 4, 5, 3, 6, 8, 5, 4, 7, 6, -1, 1, 2, 3)
    mesh = parsed(header.encode() + points + cells, "a.ply")
    assert (area(mesh), sizes(mesh), mesh.report["open_edges"]) == (3, {"5": 1, "6": 2}, 8)


def test_a_structured_vtk_grid():
    head = "# vtk DataFile Version 2.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 4\nSPACING 1 2 3\n"
    assert volume(read(head, "a.vtk")) == pytest.approx(2 * 2 * 9)


def test_obj_names_with_blanks_and_hashes():
    mesh = read(
        "v 0 0 0\nv 1 0 0\nv 0 1 0#c\ng a b # both\nusemtl Material #25\nf 1 2 3\nsurf 0 1 0 1 1 2 3\n", "a.obj"
    )
    assert list(mesh.parts) == ["a", "b", "Material #25"]
    assert "1 free-form surfaces" in mesh.report["warnings"][0]


def test_a_glb_scene_with_placed_copies():
    scene, box = trimesh.Scene(), trimesh.creation.box([1, 2, 3])
    matrices = {
        "left": np.diag([-2.0, 1, 1, 1]),
        "right": trimesh.transformations.rotation_matrix(1, [1, 2, 3], [9, 0, 0]),
    }
    for name, matrix in matrices.items():
        scene.add_geometry(box, node_name=name, transform=matrix)
    data = scene.export(file_type="glb")
    mesh = parsed(data, "a.glb")
    assert (volume(mesh), sizes(mesh)) == (pytest.approx(18), {"left": 12, "right": 12})
    np.testing.assert_allclose(mesh.report["bounding_box"], scene.bounds, atol=1e-6)
    length = struct.unpack_from("<I", data, 12)[0]
    tree = json.loads(data[20 : 20 + length])
    tree["buffers"][0]["uri"] = "other.bin"
    text = json.dumps(tree).encode()
    with pytest.raises(dh2.InputError, match="refers to another file"):
        parsed(b"glTF" + struct.pack("<3I", 2, 20 + len(text), len(text)) + b"JSON" + text, "a.glb")


def three_mf(objects, items):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(
            "3D/3dmodel.model", f'<model unit="inch"><resources>{objects}</resources><build>{items}</build></model>'
        )
    return packed.getvalue()


def test_3mf_components_materials_and_sets():
    vertices = "".join(f'<vertex z="0" y="{y}" x="{x}"/>' for x, y in ((0, 0), (1, 0), (0, 1), (1, 1)))
    sheet = (
        '<basematerials id="9"><base name="paper"/><base name="rubber"/></basematerials>'
        f'<object id="1" pid="9" pindex="0"><mesh><vertices>{vertices}</vertices>'
        '<triangles><triangle v1="0" v2="1" v3="2"/>'
        '<triangle v1="1" v2="3" v3="2" p1="1"/></triangles>'
        '<t:triangleset name="dome"><t:ref index="1"/></t:triangleset></mesh></object>'
    )
    pair = (
        '<object id="2" name="pair"><components><component objectid="1"/>'
        '<component objectid="{}" transform="2 0 0 0 1 0 0 0 1 0 0 5"/></components></object>'
    )
    item = '<item objectid="2" transform="0 1 0 -1 0 0 0 0 1 0 0 0"/>'
    mesh = parsed(three_mf(sheet + pair.format(1), item), "a.3mf")
    assert (area(mesh), mesh.report["units"], mesh.report["bounding_box"]) == (3, "inch", [[-1, 0, 0], [0, 2, 5]])
    assert mesh.parts == {"pair": range(4), "paper": [0, 2], "rubber": [1, 3], "dome": [1, 3]}
    with pytest.raises(dh2.InputError, match="inside itself"):
        parsed(three_mf(sheet + pair.format(2), item), "a.3mf")
