"""The linear maps that a solve needs beside its operators, as each back end must make them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from dh2._arrays import Array

Map = Callable[[Any], Any]  # of (k, size) rows on a back end, within its `run`
Sparse = Any  # one of SciPy's arrays


class Chebyshev(NamedTuple):
    """A fixed number of steps of Chebyshev's iteration for A·x = b, with A's diagonal D as the preconditioner."""

    scaled: Sparse  # D⁻¹·A
    inverse_diagonal: Array
    centre: float  # of the eigenvalues: the first step is D⁻¹·b over this
    factors: Array  # (steps, 2): each later one is the last times the first, plus D⁻¹·residual times the second


class PoleSum(NamedTuple):
    """Σⱼ S·Aⱼ⁻¹·S·Wⱼ, from (k, inputs·n) rows to (k, outputs·n). Each Wⱼ mixes the inputs."""

    matrices: list[Sparse]  # the symmetric Aⱼ, with one pattern
    weights: Array  # (poles, outputs, inputs)
    scale: Array  # the diagonal of S
    places: Array  # (n, dimension) of the unknowns


class BlockTerm(NamedTuple):
    """One term of a block matrix: an operator between two sparse matrices."""

    picking: Sparse  # (the operator's columns, unknowns)
    operator: Map
    adding: Sparse  # (equations, the operator's first rows)


class SparseMaps(Protocol):
    def diagonal(self, entries: Array) -> Map: ...

    def chebyshev(self, iteration: Chebyshev) -> Map: ...

    def pole_sum(self, terms: PoleSum) -> Map: ...

    def block_matrix(self, blocks: Sequence[BlockTerm], rest: Sparse | None) -> Map:
        """The sum of the blocks, and of a sparse matrix if there is one."""
