"""The unknowns that a rank owns, and those of others that it meets."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array
from dh2._backend.ranks import Ranks
from dh2._plan.stages import Routes


@dataclass(frozen=True)
class Halo:
    """Of one side. A rank's vectors have its own unknowns first, in ascending order, and then those that it borrows."""

    owner: Array  # of every unknown
    owned: Array
    lent: Routes
    borrowed: Routes

    @property
    def size(self) -> int:
        """Of the rank's vectors."""
        return len(self.owned) + len(self.borrowed.places)


@dataclass(frozen=True)
class Halos:
    rows: Halo
    columns: Halo

    @property
    def shape(self) -> tuple[int, int]:
        """Of the whole matrix."""
        return len(self.rows.owner), len(self.columns.owner)


def halo_of(ranks: Ranks, owner: Array, met: Array) -> tuple[Halo, Array]:
    """Agree with the other ranks on what each borrows. A rank must meet all its own unknowns.

    Returns the halo, and where each of the unknowns `met` stands in the rank's vectors.
    """
    owned = np.flatnonzero(owner == ranks.rank)
    foreign = np.flatnonzero(owner[met] != ranks.rank)
    places = np.searchsorted(owned, met)
    places[foreign] = len(owned) + np.arange(len(foreign))
    borrowed = Routes.of(owner[met[foreign]], places[foreign])

    wanted_by_each = ranks.gathered("the halos", lambda: met[foreign])
    asked = [wanted[owner[wanted] == ranks.rank] for wanted in wanted_by_each]
    borrower = np.repeat(np.arange(ranks.count), [len(each) for each in asked])
    lent = Routes.of(borrower, np.searchsorted(owned, np.concatenate(asked)))
    return Halo(owner.astype(np.min_scalar_type(ranks.count)), owned, lent, borrowed), places
