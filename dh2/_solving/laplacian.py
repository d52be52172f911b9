"""Preconditioners that are functions of the surface Laplacian, and so need no second operator.

On a plane the single layer multiplies a wave by 1/(2s) and the hypersingular operator by s/2, where s = √(λ − κ²) and
λ is the wave's eigenvalue of minus the Laplacian. Damping κ stands in for curvature. With L and M the stiffness and
mass matrices, a symbol that is fitted by Σ cⱼ/(λ − pⱼ) over the mesh's range of λ acts on loads as Σ cⱼ(L − pⱼM)⁻¹.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags_array, kron
from scipy.sparse.linalg import splu

from dh2._arrays import Array, lengths_of
from dh2._mesh.geometry import scaled_normals
from dh2._mesh.mesh import Mesh
from dh2._mesh.topology import facets_of
from dh2._mesh.unknowns import assembled, local_masses, local_stiffnesses, unknowns_of
from dh2._native.cards import Card
from dh2._native.threads import parallel_map, serial_blas
from dh2._solving.dissection import Dissection
from dh2._solving.gmres import Map
from dh2._solving.sparse import Chain, Step

Sparse = Any
Symbols = Callable[[Array], Array]  # from λ to (outputs, inputs, λ)

_DAMPING, _LEAST_DAMPING = 0.4, 0.5  # times κ^⅓·R^−⅔, after Antoine and Darbas; and over R
_FIT, _MOST_POLES, _RELOCATIONS = 0.25, 24, 6  # a closer fit saves no iterations on the graded head


def damped(wavenumber: complex, radius: float) -> complex:
    damping = max(_DAMPING * abs(wavenumber) ** (1 / 3) * radius ** (-2 / 3), _LEAST_DAMPING / radius)
    return wavenumber + 1j * damping


def root(eigenvalues: Array, damped_wavenumber: complex) -> Array:
    """s, whose real part is positive."""
    return np.asarray(np.sqrt(eigenvalues - damped_wavenumber**2))


def _columns(at: Array, poles: Array) -> Array:
    return np.asarray(1 / (at[:, None] - poles))


def _solved(matrix: Array, goal: Array) -> Array:
    sizes = np.linalg.norm(matrix, axis=0)
    return np.asarray(np.linalg.lstsq(matrix / sizes, goal)[0] / sizes)


def _relocated(at: Array, values: Array, sizes: Array, poles: Array) -> Array:
    """A step of vector fitting: the zeros of the σ = 1 + Σ dⱼ/(λ − pⱼ) for which each σ·symbol has these poles."""
    columns, left = _columns(at, poles), []
    for value, size in zip(values, sizes, strict=True):
        frame = np.linalg.qr(columns / size[:, None])[0]
        terms = np.column_stack([columns, -np.ones(len(at))]) * (value / size)[:, None]
        left.append(terms - frame @ (frame.conj().T @ terms))
    stacked = np.concatenate(left)
    moved = np.linalg.eigvals(np.diag(poles) - _solved(stacked[:, :-1], stacked[:, -1]))
    return np.where(np.isfinite(moved) & (np.abs(np.angle(moved)) > 0.02), moved, -np.abs(poles))


def _fitted(symbols: Symbols, knees: Sequence[complex], top: float) -> tuple[Array, Array]:
    """The fewest poles that serve, and their (poles, outputs, inputs) weights. Symbols turn sharply near the knees."""
    low = min(abs(knee) for knee in knees)
    top = max(top, 4 * max(abs(knee) for knee in knees))
    near = [abs(knee.real) + abs(knee.imag) * np.linspace(-3, 3, 13) for knee in knees]
    at = np.maximum(np.concatenate([[0], np.geomspace(low / 30, top, 120), *near]), 0)
    values = symbols(at)
    shape, flat = values.shape[:2], values.reshape(-1, len(at))
    sizes = np.maximum(np.abs(values), 0.3 * np.abs(values).max(axis=1, keepdims=True)).reshape(flat.shape)
    best: tuple[float, Array, Array] = (np.inf, at, at)
    for count in range(max(int(np.log10(top / low) / 2.2), 1), _MOST_POLES):
        poles = -np.geomspace(low, top, count + 2)[1:-1].astype(complex)
        for _ in range(_RELOCATIONS):
            columns = _columns(at, poles)
            weights = np.array([_solved(columns / b[:, None], a / b) for a, b in zip(flat, sizes, strict=True)])
            error = float((np.abs(weights @ columns.T - flat) / sizes).max())
            best = min(best, (error, poles, weights), key=lambda each: each[0])
            poles = _relocated(at, flat, sizes, poles)
        if best[0] < _FIT:
            break
    return best[1], best[2].T.reshape(-1, *shape)


class Surface(NamedTuple):
    stiffness: Sparse
    mass: Sparse
    places: Array  # of the unknowns


def inverse(card: Card | None, surface: Surface, symbols: Symbols, wavenumbers: Sequence[complex]) -> Map:
    """Takes (k, inputs·n) loads to (k, outputs·n) coefficients. The wave numbers are the symbols' damped ones."""
    scale = 1 / np.sqrt(surface.mass.diagonal())
    stiffness, mass = (diags_array(scale) @ each @ diags_array(scale) for each in surface[:2])
    with serial_blas():
        poles, weights = _fitted(symbols, [each**2 for each in wavenumbers], 3 * stiffness.diagonal().max())
        matrices = [stiffness - pole * mass for pole in poles]
        if card:
            return Chain(card, _steps(matrices, weights, scale, surface.places))
        factors = parallel_map(factored, matrices)

    def term(loads: Array, number: int) -> Array:
        mixed = (weights[number] @ loads.reshape(len(loads), -1, len(scale))) * scale
        return np.asarray(factors[number].solve(mixed.reshape(-1, len(scale)).T).T.reshape(mixed.shape) * scale)

    return lambda loads: np.sum(parallel_map(functools.partial(term, loads), range(len(poles))), axis=0).reshape(
        len(loads), -1
    )


def _steps(matrices: list[Sparse], weights: Array, scale: Array, places: Array) -> list[Step]:
    poles, outputs, inputs = weights.shape
    dissection, first = Dissection([each for each in matrices for _ in range(outputs)], places), inputs * len(scale)
    mix, total = (
        kron(each, diags_array(scale), format="csr")[dissection.order]
        for each in (weights.reshape(-1, inputs), np.tile(np.eye(outputs), (poles, 1)))
    )
    return [Step(first, [(0, mix)]), *dissection.steps(first), Step(first + mix.shape[0], [(first, total.T)])]


def factored(matrix: Sparse) -> Any:
    """Of one whose pattern is symmetric and whose diagonal is strong."""
    options: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    return splu(matrix.astype(complex).tocsc(), diag_pivot_thresh=0.001, **options)


def _by_fluxes(mesh: Mesh) -> tuple[Sparse, Sparse]:
    """For constants: the flux between two neighbours is their difference over the way between their centroids."""
    corners, facets = mesh.vertices[mesh.elements], facets_of(mesh.elements)
    measure, pairs = lengths_of(scaled_normals(corners)), facets.neighbours
    ends = mesh.vertices[facets.vertices[facets.uses == 2]]
    width = lengths_of(ends[:, 1] - ends[:, 0]) if mesh.dimension == 3 else np.ones(len(pairs))
    conductance = width**2 / measure[pairs].sum(axis=1) * (1.5 if mesh.dimension == 3 else 2)
    stiffness = assembled(pairs, conductance[:, None, None] * (2 * np.eye(2) - 1), len(measure))
    return stiffness, diags_array(measure).tocsr()


def inverse_of_sum(card: Card | None, mesh: Mesh, space: str, wavenumber: complex, weights: Sequence[complex]) -> Map:
    """For (k, unknowns) rows. The double layers vanish on a plane."""
    corners, kept = mesh.vertices[mesh.elements], unknowns_of(mesh, space)
    if space == "p0":
        stiffness, mass = _by_fluxes(mesh)
    else:
        stiffness, mass = (
            assembled(mesh.elements, local(corners), len(mesh.vertices))[kept][:, kept]
            for local in (local_stiffnesses, local_masses)
        )
    single, _, _, hypersingular, identity = weights
    kappa = damped(wavenumber, float(np.ptp(corners, axis=(0, 1)).max()) / 2)

    def symbol(eigenvalues: Array) -> Array:
        s = root(eigenvalues, kappa)
        terms = np.array([single / (2 * s), hypersingular * s / 2, identity + 0 * s])
        total, floor = terms.sum(axis=0), 0.2 * np.abs(terms).sum(axis=0)  # where the terms cancel, do not blow up
        return np.asarray(total.conj() / (np.abs(total) ** 2 + floor**2) if terms.any() else 1 + 0 * s)[None, None]

    places = corners.mean(axis=1) if space == "p0" else mesh.vertices[kept]
    return inverse(card, Surface(stiffness, mass, places), symbol, [kappa])
