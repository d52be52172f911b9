"""Against the products of independent programs."""

import numpy as np
import pytest

import dh2
from dh2._build.request import OPERATORS
from tests.support import exact, meshes, tools

KEYS = [(name, space) for space in ("p0", "p1") for name in OPERATORS if (name, space) != ("hypersingular", "p0")]
TRANSPOSES = {"double_layer": "adjoint_double_layer", "adjoint_double_layer": "double_layer"}
pytestmark = pytest.mark.filterwarnings("ignore:The mesh has")


def reference(name):
    data = np.load(tools.data("reference", f"{name}.npz"))
    return data, dh2.Mesh(data["vertices"], data["triangles"]), complex(data["wavenumber"])


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
@pytest.mark.parametrize(("name", "space"), KEYS)
@pytest.mark.parametrize("file", ["loudspeaker", pytest.param("loudspeaker_damped", marks=pytest.mark.slow)])
def test_every_operator_in_every_mode(file, name, space, tolerance):
    data, mesh, wavenumber = reference(file)
    operator, x = dh2.build(mesh, wavenumber, operator=name, space=space, tolerance=tolerance), data[f"x_{space}"]
    transposed = data[f"{TRANSPOSES.get(name, name)}_{space}"]
    assert exact.relative(operator @ x, data[f"{name}_{space}"]) < tolerance
    assert exact.relative(operator.T @ x, transposed) < tolerance
    assert exact.relative(operator.H @ x.conj(), transposed.conj()) < tolerance


def test_the_single_layer_at_the_references_own_limit():
    data, mesh, wavenumber = reference("loudspeaker")
    assert exact.relative(dh2.build(mesh, wavenumber, tolerance=1e-5) @ data["x_p0"], data["single_layer_p0"]) < 1e-5


@pytest.mark.parametrize(
    ("file", "tolerance"), [("head_graded", 1e-4), ("cad_slivers_bin", 1e-3), ("mesa_open_v22", 1e-5)]
)
def test_rows_of_real_meshes(file, tolerance):
    data, mesh, wavenumber = reference(f"{file}_rows")
    product = dh2.build(mesh, wavenumber, tolerance=tolerance) @ data["x_p0"]
    assert tolerance / 50 < exact.relative(product[data["rows"]], data["single_layer_p0"]) < tolerance


@pytest.mark.parametrize("file", ["resonator.nas", "multibody_ascii.stl", "cube_quads_v41.msh", "cube_tets_v22.msh"])
def test_the_other_real_meshes(file):
    mesh = dh2.read_mesh(tools.data("meshes", file))
    wavenumber, x, rows = (
        meshes.wavenumber_for(mesh),
        exact.random_vectors(len(mesh.elements)),
        np.arange(0, len(mesh.elements), 7),
    )
    assert (
        exact.relative(
            (dh2.build(mesh, wavenumber, tolerance=1e-3) @ x)[rows], exact.exact_rows(mesh, wavenumber, rows, x, 1e-5)
        )
        < 1e-3
    )
