"""What a scheme supplies. Everything else about the far field is shared.

A cluster with centre m has, for a direction c, basis functions exp(ik·c·(x − m))·p(x), with k the
real part of κ and p a polynomial. A block with direction c is V(t, c) · S · V(s, −c)ᵀ: by
reciprocity one family of bases serves rows and columns, and the far field is exactly symmetric.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from dh2._arrays import Array
from dh2._backend.ranks import Ranks
from dh2._element.points import Quadrature
from dh2._plan.packing import Pool
from dh2._schemes.cover import Cover, Covers
from dh2._space.space import Space
from dh2._tree.blocks import Partition
from dh2._tree.directions import Directions


@dataclass(frozen=True)
class Boxes:
    """The boxes of one level, on which its polynomials live."""

    centre: Array  # (clusters, dimension)
    half: Array  # (clusters, dimension)


class Layout(Protocol):
    """Boxes, blocks and directions: all that follows from the geometry."""

    wavenumber: complex
    blocks: Partition
    directions: list[Directions]  # a level
    block_directions: list[Array]  # a level, for each admissible block

    def boxes(self, side: int, level: int) -> Boxes: ...

    def cover(self, side: int, space: Space) -> Cover:
        """The leaves' points, in patches with rows for this space."""

    def expected_sizes(self, level: int, derivatives: bool) -> tuple[int, int]:
        """The rank of a level's bases, and the entries of its couplings, without making them."""

    def transfer_keys(self, level: int, child: Array, direction: Array, side: int) -> Array:
        """Rows that are equal where transfers from `level` to the next are one matrix."""


class Bases(Protocol):
    """The matrices on a layout."""

    def ranks(self, level: int) -> Array:
        """For each direction."""

    def polynomials(self, level: int, direction: int) -> Array:
        """(terms, …, terms, rank) Chebyshev coefficients on the box."""

    def couplings(self, level: int, dtype: str) -> tuple[Pool, Array]:
        """The matrices, and the one that each admissible block names."""

    def transfers(self, level: int, keys: Array, dtype: str) -> tuple[Pool, Pool]:
        """For each key, the matrix from the parent's coefficients to the child's; and the transposes."""


class Budget(NamedTuple):
    """What the far field of an operator may err by."""

    error: float  # relative to each of the matrix's norms
    frobenius_norm: float
    least_spectral_norm: float
    has_narrow_panels: bool


class Scheme(Protocol):
    """A method for the far field of one form."""

    def layout(self, rows: Space, mutual: bool, points: Quadrature, shape_degree: int) -> Layout:
        """Cluster the points, for a matrix with these rows. If `mutual`, its columns are the same."""

    def bases(self, layout: Layout, covers: Covers, budget: Budget, ranks: Ranks) -> Bases:
        """On a layout of its own. Collective."""
