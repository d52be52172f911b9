"""The mass matrix's inverse, as a preconditioner."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import diags_array, eye_array

from dh2._arrays import Array
from dh2._mesh.mesh import Mesh
from dh2._mesh.unknowns import mass_matrix
from dh2._native.cards import Card
from dh2._native.compiler import kernel, unsigned
from dh2._native.threads import parallel_map
from dh2._solving.sparse import Chain, Step

# On P1 the eigenvalues of diag(M)⁻¹·M lie in [1/2, 2] on every mesh (Wathen), so each step of
# Chebyshev's iteration gains a factor 3, and a fixed number of them is a linear map.
_CENTRE, _RADIUS, _STEPS = 1.25, 0.75, 6


def _factors() -> Array:
    """A step is the last one times the first of these, plus the residual times the second."""
    ratios = [_RADIUS / _CENTRE]
    for _ in range(_STEPS - 1):
        ratios.append(1 / (2 * _CENTRE / _RADIUS - ratios[-1]))
    return np.column_stack([np.multiply(ratios[1:], ratios[:-1]), 2 / _RADIUS * np.array(ratios[1:])])


@kernel
def _iterate(matrix: tuple[Array, Array, Array], factors: Array, residual: Array, step: Array, solution: Array) -> None:
    """The vectors are (unknowns, 2) real and imaginary parts."""
    start, column, value = matrix
    for kept, added in factors:
        for i in range(unsigned(len(residual))):
            re = im = 0.0
            for k in range(start[i], start[i + unsigned(1)]):
                re, im = re + value[k] * step[column[k], 0], im + value[k] * step[column[k], 1]
            residual[i, 0], residual[i, 1] = residual[i, 0] - re, residual[i, 1] - im
        for i in range(unsigned(len(residual))):
            for part in range(2):
                step[i, part] = kept * step[i, part] + added * residual[i, part]
                solution[i, part] += step[i, part]


def _steps(scaled: Any, inverse: Array) -> list[Step]:
    """The same iteration by its iterates, each of which follows from the two before. The load is at 0."""
    size, divided = len(inverse), diags_array(inverse)
    steps, identity = [Step(size, [(0, divided / _CENTRE)])], eye_array(size)
    for number, (kept, added) in enumerate(_factors(), 1):
        terms = [(0, added * divided), (number * size, (1 + kept) * identity - added * scaled)]
        steps.append(Step((number + 1) * size, terms + [((number - 1) * size, -kept * identity)] * (number > 1)))
    return steps


def inverse_mass(card: Card | None, mesh: Mesh, space: str) -> Callable[[Any], Any]:
    """A function of (k, unknowns) rows; a multiple of the inverse, whatever the mesh's units."""
    matrix, _ = mass_matrix(mesh, (space, space))
    diagonal, factors = matrix.diagonal(), _factors()
    inverse = 1 / diagonal
    if space == "p0":
        return Chain(card, [Step(0, [(0, diags_array(inverse))])]) if card else lambda rows: rows * inverse
    matrix.data /= np.repeat(diagonal, np.diff(matrix.indptr))
    if card:
        return Chain(card, _steps(matrix, inverse))
    lists = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data

    def on_host(row: Array) -> Array:
        residual = (row * inverse).view(np.float64).reshape(-1, 2)
        step = residual / _CENTRE
        _iterate(lists, factors, residual, step, solution := step.copy())
        return np.asarray(solution.view(np.complex128)[:, 0])

    return lambda rows: np.stack(parallel_map(on_host, rows))
