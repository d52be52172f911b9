"""One rank's engine, with the exchanges that make the ranks' products one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._distributed.halo import Halo, halo_of
from dh2._distributed.ranks import Ranks
from dh2._engine.devices import engine_on
from dh2._engine.engine import Result
from dh2._errors import InputError
from dh2._native.cards import Card
from dh2._plan.packing import stored_bytes
from dh2._plan.stages import Plan, Routes
from dh2._solving.algebra import Algebra, to_host

_AT_ONCE = 8  # vectors


@dataclass(frozen=True)
class Halos:
    rows: Halo
    columns: Halo


def connected(ranks: Ranks, plan: Plan, owners: tuple[Array, Array]) -> tuple[Plan, Halos]:
    """From a Plan whose orders name unknowns, to one whose orders name places in the rank's own vectors."""
    rows, row_order = halo_of(ranks, owners[0], plan.row_order)
    same = plan.column_order is plan.row_order
    columns, column_order = (rows, row_order) if same else halo_of(ranks, owners[1], plan.column_order)
    return replace(plan, row_order=row_order, column_order=column_order), Halos(rows, columns)


class SplitEngine:
    """All its products are collective."""

    def __init__(self, ranks: Ranks, card: Card | None, plan: Plan, halos: Halos) -> None:
        self.ranks, self.card, self.halos = ranks, card, halos
        self.outline = replace(plan, normal=(), transpose=())
        self.own = engine_on(card, plan, ranks.swap)
        self.device = self.own.device

    @property
    def nbytes(self) -> int:
        return self.own.nbytes + stored_bytes([self.halos])

    def plan(self) -> Plan:
        raise InputError(
            "An operator that is split over ranks cannot be saved or copied, since no rank has all of it. "
            "Keep its mesh, and build it again."
        )

    def run(self, task: Callable[[], Result]) -> Result:
        return task()

    def tidy(self) -> None:
        self.own.tidy()

    def sides(self, mode: str) -> tuple[Halo, Halo]:
        """Of the input, and of the output."""
        return (self.halos.columns, self.halos.rows) if mode == "normal" else (self.halos.rows, self.halos.columns)

    def _send(self, vectors: Array, sent: Routes, received: Routes) -> None:
        arrived = self.ranks.swap(sent, vectors[:, sent.places].T, received)()
        for _, part in received.parts():
            vectors[:, received.places[part]] += arrived[part].T

    def apply_owned(self, vectors: Array, mode: str = "normal") -> Array:
        """On (k, owned) rows of the host."""
        (given, found), parts = self.sides(mode), vectors.view(vectors.real.dtype)
        sizes = self.ranks.gathered(f"{len(vectors)} {mode} products", lambda: np.abs(parts).max(axis=1, initial=0))
        size = np.maximum(np.max(sizes, axis=0).astype(float), 1e-300)[:, None]
        with self.ranks.or_abort():
            local, results = (
                np.zeros((len(vectors), given.size), complex),
                np.empty((len(vectors), found.size), complex),
            )
            np.multiply(parts, 1 / size, out=local[:, : len(given.owned)].view(float))
            self._send(local, given.lent, given.borrowed)
            for first in range(0, len(vectors), _AT_ONCE):
                results[first : first + _AT_ONCE] = self.own.apply(local[first : first + _AT_ONCE], mode)
            self._send(results, found.borrowed, found.lent)
        return np.asarray(results[:, : len(found.owned)] * size)

    def whole(self, rows: Array, side: Halo) -> Array:
        pieces = self.ranks.gathered("a whole vector", lambda: (side.owned, rows))
        result = np.empty((len(rows), len(side.owner)), complex)
        for owned, piece in pieces:
            result[:, owned] = piece
        return result

    def like(self, rows: Array, like: Any) -> Any:
        return rows if isinstance(like, np.ndarray) or not self.card else self.card.cupy.asarray(rows)

    def apply(self, vectors: Any, mode: str) -> Any:
        given, found = self.sides(mode)
        return self.like(self.whole(self.apply_owned(to_host(vectors).take(given.owned, axis=1), mode), found), vectors)

    def on_owned(self, function: Callable[[Array], Array], diagonal: bool) -> Callable[[Array], Array]:
        """A linear map of whole vectors, which every rank applies unless it is diagonal."""
        side = self.halos.columns
        if diagonal:
            factors = function(np.ones((1, len(side.owner))))[0, side.owned]
            return lambda rows: rows * factors
        return lambda rows: function(self.whole(rows, side)).take(side.owned, axis=1)

    def hand_over(self, rows: Array, like: Any) -> Any:
        return self.like(self.whole(rows, self.halos.columns), like)


class SplitAlgebra(Algebra):
    """For GMRES on the unknowns that each rank owns."""

    def __init__(self, ranks: Ranks, halo: Halo) -> None:
        self._ranks, self._halo = ranks, halo

    def put_rows(self, rows: Any) -> Array:
        return to_host(rows).take(self._halo.owned, axis=1)

    def length(self, rows: Any) -> int:
        return len(self._halo.owner)

    def summed(self, values: Any) -> Array:
        return self._ranks.summed(values)

    def peaks(self, rows: Any) -> Array:
        return self._ranks.largest(np.abs(rows).max(axis=1, initial=0))
