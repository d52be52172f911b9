"""All that the near field asks of pairs of elements: their local matrices."""

from collections.abc import Callable
from typing import Protocol

from dh2._arrays import Array
from dh2._element.contact import Listed
from dh2._element.curved import pair_lists as curved
from dh2._element.flat import pair_lists as flat
from dh2._element.flat.pair_rules import pair_rules
from dh2._element.table import Elements
from dh2._helmholtz.form import Form


class PairIntegrator(Protocol):
    """It has scratch, so each thread needs its own."""

    capacity: int  # pairs in a list
    row_shapes: int  # of a local matrix
    column_shapes: int

    def integrate(self, listed: Listed) -> Array:
        """The local matrices, as (at least pairs, at least column shapes, whole vectors); valid until the next call.

        The last axis has four reals for each row shape: both parts of the form's matrix, and of its transpose's.
        """


def have_closed_forms(sides: tuple[Elements, Elements], degrees: tuple[int, int]) -> bool:
    """Whether the faster kernels serve, which are for flat elements and at most linear functions."""
    return max(degrees) <= 1 and all(side.are_flat for side in sides)


def integrators(
    form: Form, sides: tuple[Elements, Elements], degrees: tuple[int, int], accuracy: float, real: type, matrices: int
) -> Callable[[], PairIntegrator]:
    """What makes an integrator for the rows' and the columns' elements, with shape functions of these degrees."""
    if have_closed_forms(sides, degrees):
        rules = pair_rules(form, max(degrees), accuracy)
        return lambda: flat.PairIntegrator(form, rules, real, matrices)
    return lambda: curved.PairIntegrator(form, sides, degrees, accuracy, real)
