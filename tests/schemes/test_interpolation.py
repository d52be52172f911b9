"""The theory of Börm and Melenk, and their scheme."""

import numpy as np
import pytest

import dh2
from dh2._schemes.chebyshev import evaluate, interpolate, tensor_grid
from tests.support import exact, meshes
from tests.support.inside import arrangement_of


def interpolant(function, centre, half, wave, degree):
    """exp(i wave·x) times the polynomial that interpolates the function without that factor."""
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
    grid = centre + half * tensor_grid(nodes, 3)
    coefficients = interpolate(nodes, function(grid) * np.exp(-1j * grid @ wave)[:, None], 3)
    return lambda x: evaluate(coefficients, (x - centre) / half) * np.exp(1j * x @ wave)[:, None]


def single_level_error(wavenumber, degree, directional):
    """On boxes of diameter 1 that just meet the parabolic and the directional condition."""
    half, random = 0.5 / np.sqrt(3), np.random.default_rng(0)
    x, y = half * random.uniform(-1, 1, (2, 200, 3))
    y[:, 0] -= wavenumber + 2 * half

    def kernel(points):
        r = np.linalg.norm(points[:, None] - y, axis=2)
        return np.exp(1j * wavenumber * r) / r

    wave = wavenumber * np.array([np.cos(2 / wavenumber), np.sin(2 / wavenumber), 0]) * directional
    return np.abs(interpolant(kernel, 0, half, wave, degree)(x) / kernel(x) - 1).max()


@pytest.mark.parametrize("wavenumber", [4, 40, 400, 4000])
def test_directional_interpolation_converges_exponentially_at_any_frequency(wavenumber):
    errors = np.array([single_level_error(wavenumber, degree, True) for degree in range(2, 7)])
    assert (errors[:-1] / errors[1:] > 5).all()
    assert errors[-1] < 1e-5


@pytest.mark.parametrize("wavenumber", [40, 400])
def test_plain_interpolation_fails_at_high_frequency(wavenumber):
    assert single_level_error(wavenumber, 6, False) > 0.5


@pytest.mark.parametrize("degree", [3, 6])
def test_reinterpolation_along_a_chain_of_boxes_is_stable(degree):
    """Each box is half the last, and the wave vector moves by as much as its diameter allows."""
    random, centre, half, wave = np.random.default_rng(1), np.zeros(3), 1.0, np.array([3e4, 0, 0])
    source = np.array([-3e5, 1, 2])

    def kernel(points):
        return np.exp(3e4j * (np.linalg.norm(points - source, axis=1, keepdims=True) - 3e5))

    chain, errors = kernel, []
    for _ in range(12):
        chain = interpolant(chain, centre, half, wave, degree)
        x = centre + half * random.uniform(-1, 1, (300, 3))
        errors.append(np.abs(chain(x) - kernel(x)).max())
        centre, half = centre + half / 2 * random.choice([-1, 1], 3), half / 2
        wave = np.array([3e4, 0, 0]) + 0.3 / half * random.uniform(-1, 1, 3)
    assert max(errors) < {3: 2e-3, 6: 2e-5}[degree]


@pytest.mark.parametrize("mesh", [dh2.shapes.cube(8), meshes.polygon(100)], ids=["cube", "polygon"])
def test_the_error_falls_with_the_degree_on_flat_boxes(mesh):
    wavenumber, settings = meshes.wavenumber_for(mesh, 20), {"eta1": 1, "eta2": 2, "leaf_size": 16}
    layout = arrangement_of(mesh, wavenumber, interpolation=settings).layout
    assert layout.blocks.far_share() > 0.25
    assert any(here.squares for here in layout.directions)
    matrix = exact.dense(mesh, wavenumber, 1e-8)
    errors = np.array(
        [
            exact.errors(dh2.build(mesh, wavenumber, interpolation=settings | {"degree": m}), matrix)[1]
            for m in (2, 3, 4)
        ]
    )
    assert (errors[:-1] / errors[1:] > 5).all()
    assert errors[-1] < 1e-4


def test_admissible_blocks_meet_the_three_conditions():
    mesh, eta1, eta2 = meshes.arc(600), 3, 1.5
    layout = arrangement_of(mesh, 60, interpolation={"eta1": eta1, "eta2": eta2, "leaf_size": 8}).layout
    k, directional = layout.wavenumber.real, 0
    for level, far in enumerate(layout.blocks.far):
        low, high = layout.minimal_boxes[level]
        t, s = far.target, far.source
        diameter = np.linalg.norm(high - low, axis=1)[[t, s]].max(axis=0)
        distance = np.linalg.norm(np.clip([low[t] - high[s], low[s] - high[t]], 0, None).sum(axis=0), axis=1)
        between, c = (low + high)[t] - (low + high)[s], layout.directions[level].vectors[layout.block_directions[level]]
        assert (np.maximum(diameter, k * diameter**2) <= eta2 * distance).all()
        assert (
            k * np.linalg.norm(between / np.linalg.norm(between, axis=1, keepdims=True) - c, axis=1) * diameter <= eta1
        ).all()
        directional += c.any()
    assert directional >= 2


@pytest.mark.slow
def test_normal_derivatives_on_flat_boxes():
    """The kernel is analytic within the Bernstein ellipse ρ that reaches the other box. Slopes lose Markov's m²."""
    mesh = meshes.polygon(40)
    request = {"operator": {"double_layer": 1, "hypersingular": 0.1j}, "space": "p1"}
    matrix = exact.dense(mesh, 10, 1e-9, **request)
    eta2 = 1
    gap = 2 / eta2  # in half diameters
    rho = gap + np.hypot(1, gap)
    for degree in (5, 8, 11):
        operator = dh2.build(mesh, 10, interpolation={"degree": degree, "leaf_size": 4, "eta2": eta2}, **request)
        assert 1e-12 < max(exact.errors(operator, matrix)) < degree**2 / rho**degree  # not exact, so some block is far


@pytest.mark.parametrize("space", ["p1", ("p1", "p0")])
def test_linear_functions_on_a_surface(space):
    mesh, request = dh2.shapes.sphere(10), {"operator": {"double_layer": 1, "single_layer": 2j}, "space": space}
    operator = dh2.build(mesh, 2, interpolation={"degree": 4, "leaf_size": 8, "eta2": 2}, **request)
    assert 1e-8 < max(exact.errors(operator, exact.dense(mesh, 2, 1e-7, **request))) < 1e-3


def test_too_large_a_request_is_refused_with_its_size():
    with pytest.raises(dh2.MemoryLimitError, match=r"needs about [\d.]+ TiB .* Lower the degree"):
        dh2.build(dh2.shapes.sphere(32), 8, interpolation={"degree": 12, "eta2": 2, "leaf_size": 16})
