"""The unknowns that a rank owns, and those of others that it meets."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array
from dh2._distributed.ranks import Ranks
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
        return len(self.owned) + len(self.borrowed.places)


def even_owners(size: int, ranks: int) -> Array:
    return np.arange(size) * ranks // size


def halo_of(ranks: Ranks, owner: Array, met: Array) -> tuple[Halo, Array]:
    """Also where each of the unknowns `met` stands in the rank's vectors. It must meet all its own."""
    foreign = np.flatnonzero(owner[met] != ranks.rank)
    owned, wanted = np.flatnonzero(owner == ranks.rank), met[foreign]
    places = np.searchsorted(owned, met)
    places[foreign] = len(owned) + np.arange(len(foreign))
    asked = [each[owner[each] == ranks.rank] for each in ranks.gathered("the halos", lambda: wanted)]
    lent = Routes.of(
        np.repeat(np.arange(ranks.count), list(map(len, asked))), np.searchsorted(owned, np.concatenate(asked))
    )
    narrow = owner.astype(np.min_scalar_type(ranks.count))
    return Halo(narrow, owned, lent, Routes.of(owner[wanted], places[foreign])), places
