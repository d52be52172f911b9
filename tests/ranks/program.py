"""What the ranks run: python -m tests.ranks.program NAME."""

import os
import pickle
import signal
import sys
import warnings

import numpy as np
import pytest

import dh2
from dh2 import acoustics as ac
from tests.acoustics import awkward, round_bodies
from tests.acoustics.bodies import UNIT
from tests.support import curved, meshes
from tests.support.exact import dense, random_vectors, relative

HARD = {"operator": {"identity": 0.5, "double_layer": -1, "hypersingular": 0.3j}, "space": "p1"}
TWO_PASSES = {"operator": {"double_layer": 1, "hypersingular": 0.1j, "single_layer": 2}, "space": "p1"}
PURE = {"interpolation": {"degree": 8, "eta1": 2, "eta2": 2, "leaf_size": 16}}
CIRCLE = dh2.shapes.circle(900)
CASES = [
    (CIRCLE, 90, {}),
    (CIRCLE, 60, TWO_PASSES | {"tolerance": 1e-6}),
    (meshes.arc(700), 40, {"space": ("p1", "p0"), "operator": "double_layer"}),
    (meshes.arc(400), 30, {"space": "p1_interior", "operator": "hypersingular"}),
    (meshes.arc(300), 30, PURE),
    (CIRCLE, 1, {"operator": "identity", "space": ("p0", "p1")}),
    (dh2.shapes.circle(5), 0.5, HARD),
    (curved.ring(200), 70, HARD | {"space": "p3"}),
    (dh2.shapes.sphere(14), 5, HARD | {"tolerance": 1e-3}),
]


def operators(comm, cases=CASES, device="cpu"):
    for number, (mesh, wavenumber, request) in enumerate(cases):
        operator, allowed = (
            dh2.build(mesh, wavenumber, comm=comm, device=device, **request),
            request.get("tolerance", 1e-4),
        )
        x, y = random_vectors(operator.shape[1], 13) * np.logspace(-30, 30, 13), random_vectors(operator.shape[0])
        found = *(operator @ x).T, operator.T @ y, operator.H @ y
        assert np.array_equal(operator.apply_owned(x[operator.owned, 0]), found[0][operator.owned_rows])
        assert sorted(np.concatenate(comm.allgather(operator.owned))) == list(range(len(x)))
        assert len(set(comm.allgather((operator.error_estimate, found[0].tobytes())))) == 1
        if number % comm.size == comm.rank:
            matrix = dense(mesh, wavenumber, **request)
            assert max(map(relative, found, (*(matrix @ x).T, matrix.T @ y, matrix.conj().T @ y))) < allowed, request
    return operator


def library(comm):
    split, mesh, x = operators(comm), CASES[-1][0], random_vectors(786)
    assert np.array_equal(dh2.build(mesh, 5, comm=comm, **CASES[-1][2]) @ x, split @ x)
    part, whole = (dh2.build(dh2.shapes.circle(9000), 3, comm=each).nbytes for each in (comm, None))
    assert part < 0.6 * whole
    for request, preconditioner in ((HARD, "laplacian"), (HARD, "mass"), ({}, "mass")):
        both = [dh2.build(CIRCLE, 4, comm=each, **request) for each in (comm, None)]
        solved = [each.solve(each.plane_wave([[1, 0], [0, 1]]), preconditioner=preconditioner) for each in both]
        assert np.abs(solved[0].iterations - solved[1].iterations).max() <= 1
        assert relative(*(a.potential([[3, 1]], single_layer=b.x) for a, b in zip(both, solved, strict=True))) < 1e-3
    half = dh2.Mesh(CIRCLE.vertices[:451], segments=CIRCLE.segments[:450], parts={"cap": np.arange(99)})
    for mesh, boundary, mirrors in (
        (half, {"cap": ac.Impedance(500)}, [ac.Mirror("y")]),
        (CIRCLE, ac.Fluid(500, 3), []),
    ):
        models = [ac.Model(mesh, boundary, mirrors=mirrors, comm=each) for each in (comm, None)]
        assert relative(*(each.sweep([200], ac.PlaneWave([1, 1]))[0].surface_pressure for each in models)) < 3e-4
    wave = ac.PlaneWave([1, -1])
    exact = awkward.exactly(awkward.bubble_beside_cylinder(), 1400, wave)
    found = awkward.bubble_beside_cylinder(comm=comm).sweep(1400 + np.arange(-4, 4), wave)[4]
    assert relative(found.pressure([0, 0]), exact.pressure([0, 0])) < awkward.PROMISED
    higher_orders(comm)
    errors(comm, split)


def higher_orders(comm):
    model = ac.Model(curved.ring(12), ac.Soft(), medium=UNIT, accuracy=1e-3, comm=comm)
    result = model.solve(9, round_bodies.WAVES[2])
    assert max(round_bodies.error_of(result, "soft"), result.estimate_error()) < 1e-3


def errors(comm, operator):
    last, x = comm.rank == comm.size - 1, np.ones(operator.shape[1])

    def interrupt(*_):
        if last:
            raise MemoryError("no room")

    for call, kind, words in (
        (lambda: dh2.build(CIRCLE, 3, tolerance=5 if last else 1e-3, comm=comm), dh2.InputError, "tolerance"),
        (lambda: dh2.build(CIRCLE, 3 + last, comm=comm), dh2.InputError, "another mesh or request"),
        (lambda: dh2.build(CIRCLE, 3, comm=comm, progress=interrupt), MemoryError, "no room"),
        (lambda: operator @ (np.nan * x if last else x), dh2.InputError, "NaN"),
        (lambda: operator.apply(x, "adjoint" if last else "normal"), RuntimeError, "out of step"),
        (lambda: operator.solve(x, callback=interrupt), MemoryError, "no room"),
        (lambda: pickle.dumps(operator), dh2.InputError, "split over ranks"),
        (lambda: dh2.build(CIRCLE, 3, comm=7), dh2.InputError, "communicator"),
    ):
        with pytest.raises(kind, match=words):
            call()
    assert np.isfinite(operator @ x).all()


def cards(comm):
    from tests.support import cards as rig

    rig.show(2)
    operator = operators(comm, [(dh2.shapes.circle(300), 30, HARD), (dh2.shapes.circle(5), 0.5, {})], "cuda")
    assert comm.allgather(operator.device) == ["cuda:0", "cuda:1", "cuda:0"]


def death(comm):
    operator = dh2.build(CIRCLE, 3, comm=comm)
    if comm.rank == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    operator @ np.ones(900)


def failed_product(comm):
    operator = dh2.build(CIRCLE, 3, comm=comm)
    if comm.rank == 1:
        operator._engine.part.apply = lambda *_: np.empty(2**60, np.uint8)
    operator @ np.ones(900)


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.filterwarnings("ignore", ".*elements a wavelength")
    globals()[sys.argv[1]](MPI.COMM_WORLD)
