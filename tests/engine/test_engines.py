"""One suite for the CPU engine and the CUDA engine, on a real card or else on the rig's."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import dh2
from dh2._backend import devices
from dh2._backend.context import Context
from dh2._build.problem import Problem
from dh2._engine.engine import MANY, MODES
from dh2._engine.self_check import random_plan
from dh2._native.gpus import find_gpus
from dh2._operator.operator import Operator
from dh2._plan.stages import NARROW, Clear
from tests.support import cards, meshes, reference_engine, tools
from tests.support.exact import random_vectors, relative
from tests.support.inside import built_on_the_cpu

ROUNDING = {"complex64": 2e-6, "complex128": 1e-13}


@pytest.fixture(scope="module", params=["cpu", "cuda"])
def backend(request):
    if request.param == "cpu" or (cards.MACHINE is None and find_gpus().working):
        yield devices.choose(request.param).backend()
        return
    tools.rig()
    cards.show()
    yield devices.choose("cuda").backend()
    cards.show(0)


def assert_matches_twin(engine, plan, vectors=2):
    for mode in MODES:
        x = random_vectors(vectors, len(plan.column_order if mode == "normal" else plan.row_order))
        for row, found in zip(x, engine.apply(x, mode), strict=True):
            assert relative(found, reference_engine.apply(plan, row, mode)) < ROUNDING[plan.dtype]


@pytest.mark.parametrize("dtype", [*ROUNDING, NARROW])
@pytest.mark.parametrize(("size", "slots", "blocks"), [(1, 1, 1), (37, 3, 0), (150, 12, 200), (700, 40, 600)])
def test_ragged_ranks_and_empty_stages(backend, dtype, size, slots, blocks):
    plan = random_plan(dtype, size, slots, blocks, seed=size)
    assert_matches_twin(backend.engine(plan), plan)


def test_a_plan_that_only_clears_gives_zero(backend):
    plan = random_plan("complex64")
    stages = (Clear("nothing", 5, 5), Clear("clear", plan.output, 2 * plan.output))
    assert not backend.engine(replace(plan, normal=stages)).apply(random_vectors(1, 150), "normal").any()


@functools.cache
def built(case):
    mesh, request = {
        "directional 3D": (meshes.rod(500), {"tolerance": 1e-2}),
        "directional 2D": (
            dh2.shapes.circle(1500),
            {
                "tolerance": 1e-6,
                "operator": {"double_layer": 1, "hypersingular": 0.1j, "single_layer": 2},
                "space": "p1",
            },
        ),
        "rectangular": (meshes.arc(1000), {"space": ("p1", "p0"), "operator": "double_layer"}),
        "pure 2D": (meshes.arc(300), {"interpolation": {"degree": 3, "eta1": 2, "eta2": 5, "leaf_size": 16}}),
    }[case]
    return built_on_the_cpu(mesh, meshes.wavenumber_for(mesh), **request)


@pytest.mark.parametrize("case", ["directional 3D", "directional 2D", "rectangular", "pure 2D"])
def test_built_plans(backend, case):
    made = built(case)
    problem = Problem.of(made.mesh, made.request)
    layout = problem.arranged(problem.accuracy).layout
    assert any(len(far) and here.squares for far, here in zip(layout.blocks.far, layout.directions, strict=False))
    assert_matches_twin(backend.engine(made.plan), made.plan, vectors=1)


def test_a_few_vectors_give_the_bits_of_one_at_a_time(backend):
    engine, x = backend.engine(random_plan("complex64")), random_vectors(MANY - 1, 150)
    together = engine.apply(x, "adjoint")
    for k in (0, 1, MANY - 2):
        assert np.array_equal(together[k], engine.apply(x[k : k + 1], "adjoint")[0])


def test_many_vectors_in_several_batches(backend):
    plan, x = random_plan("complex64"), random_vectors(37, 150)
    for row, found in zip(x, backend.engine(plan).apply(x, "adjoint"), strict=True):
        assert relative(found, reference_engine.apply(plan, row, "adjoint")) < ROUNDING[plan.dtype]


def test_each_vector_has_its_own_scale(backend):
    engine, x = backend.engine(random_plan("complex64")), random_vectors(1, 150)
    sizes = np.array([1, 1e-60, 1e60, 1e-290, 1e290, 0])
    found = engine.apply(sizes[:, None] * x, "normal")
    assert all(relative(row / size, found[0]) < 1e-6 for row, size in zip(found[1:-1], sizes[1:], strict=False))
    assert not found[-1].any()


def test_the_plan_comes_back_whole(backend):
    plan = random_plan("complex128")
    assert_matches_twin(backend.engine(plan), backend.engine(plan).plan(), vectors=1)


@pytest.mark.parametrize("space", ["p0", "p1"])
def test_solves(backend, space):
    mesh, request = (
        dh2.shapes.circle(40),
        {"operator": {"identity": 0.5, "double_layer": 1, "single_layer": -3j}, "space": space},
    )
    made = built_on_the_cpu(mesh, 3, tolerance=1e-7, **request)
    operator, x = Operator(made, made.engine(Context.on(backend.device))), random_vectors(40, 2)
    solution = operator.solve(operator @ x)
    assert solution.converged
    assert relative(solution.x, x) < 1e-5
