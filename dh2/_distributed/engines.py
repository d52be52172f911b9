"""The engine of a whole operator: one back end's, or one on each rank with the exchanges that join their products."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from dh2._arrays import Array, to_host
from dh2._backend.backend import Backend
from dh2._backend.cpu import CPU
from dh2._backend.mpi import MpiRanks
from dh2._backend.ranks import ONE_RANK, Ranks
from dh2._distributed.halo import Halo, Halos
from dh2._engine.engine import Engine
from dh2._errors import InputError
from dh2._plan.packing import stored_bytes
from dh2._plan.stages import Plan, Routes
from dh2._solving.algebra import Algebra
from dh2._solving.gmres import System
from dh2._solving.maps import Map

_AT_ONCE = 8  # vectors


class OperatorEngine(Engine, Protocol):
    """An `Engine` for whole vectors, which also knows this rank's own entries. Its products are collective."""

    @property
    def backend(self) -> Backend:
        """Where this rank's part is."""

    @property
    def solving_backend(self) -> Backend:
        """Where a solve keeps its vectors."""

    @property
    def ranks(self) -> Ranks: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    def owned(self) -> tuple[Array, Array]:
        """The rows that this rank owns, and the columns, in ascending order."""

    def apply_owned(self, vectors: Any, mode: str) -> Any:
        """`apply`, from the entries that this rank owns to those that it owns."""

    def system(self, precondition: Map, is_diagonal: bool) -> System:
        """Its equations, with a preconditioner for whole vectors on the solving back end."""

    def solution(self, rows: Any, like: Any) -> Any:
        """From vectors of that system to whole ones that are the caller's own, in the place where `like` is."""


class WholeEngine:
    """The `OperatorEngine` of one process."""

    ranks = ONE_RANK

    def __init__(self, backend: Backend, engine: Engine, shape: tuple[int, int]) -> None:
        self.backend = backend
        self.solving_backend = backend
        self.shape = shape
        self.device = engine.device
        self._engine = engine

    @property
    def nbytes(self) -> int:
        return self._engine.nbytes

    def plan(self) -> Plan:
        return self._engine.plan()

    def apply(self, vectors: Any, mode: str) -> Any:
        return self._engine.apply(vectors, mode)

    def owned(self) -> tuple[Array, Array]:
        rows, columns = self.shape
        return np.arange(rows), np.arange(columns)

    def apply_owned(self, vectors: Any, mode: str) -> Any:
        return self.apply(vectors, mode)

    def system(self, precondition: Map, is_diagonal: bool) -> System:
        return System(self.backend.algebra, lambda rows: self.apply(rows, "normal"), precondition)

    def solution(self, rows: Any, like: Any) -> Any:
        return self.backend.hand_over(rows, like)


class SplitEngine:
    """The `OperatorEngine` of one rank among several. Its exchanges go through the host."""

    solving_backend = CPU

    def __init__(self, backend: Backend, ranks: MpiRanks, plan: Plan, halos: Halos) -> None:
        self.backend = backend
        self.ranks = ranks
        self.shape = halos.shape
        self.device = backend.device
        self.part = backend.engine(plan, ranks.swap)
        self._halos = halos

    @property
    def nbytes(self) -> int:
        return self.part.nbytes + stored_bytes([self._halos])

    def plan(self) -> Plan:
        raise InputError(
            "An operator that is split over ranks cannot be saved or copied, since no rank has all of it. "
            "Keep its mesh, and build it again."
        )

    def apply(self, vectors: Any, mode: str) -> Any:
        of_input, of_output = self._sides(mode)
        own = self._own_product(to_host(vectors).take(of_input.owned, axis=1), mode)
        return self.backend.hand_over(self._whole(own, of_output), vectors)

    def owned(self) -> tuple[Array, Array]:
        return self._halos.rows.owned.copy(), self._halos.columns.owned.copy()

    def apply_owned(self, vectors: Any, mode: str) -> Any:
        return self.backend.hand_over(self._own_product(to_host(vectors), mode), vectors)

    def system(self, precondition: Map, is_diagonal: bool) -> System:
        algebra = _SplitAlgebra(self.ranks, self._halos.columns)
        return System(
            algebra, lambda rows: self._own_product(rows, "normal"), self._on_owned(precondition, is_diagonal)
        )

    def solution(self, rows: Any, like: Any) -> Any:
        return self.backend.hand_over(self._whole(rows, self._halos.columns), like)

    def _sides(self, mode: str) -> tuple[Halo, Halo]:
        """The halos of the input, and of the output."""
        if mode == "normal":
            return self._halos.columns, self._halos.rows
        return self._halos.rows, self._halos.columns

    def _own_product(self, vectors: Array, mode: str) -> Array:
        """Of (k, owned) rows of the host."""
        of_input, of_output = self._sides(mode)
        count = len(vectors)

        # All ranks scale alike, to a largest entry of 1.
        parts = vectors.view(vectors.real.dtype)
        peaks = self.ranks.gathered(f"{count} {mode} products", lambda: np.abs(parts).max(axis=1, initial=0))
        scale = np.maximum(np.max(peaks, axis=0).astype(float), 1e-300)[:, None]

        with self.ranks.or_abort():
            local = np.zeros((count, of_input.size), complex)
            np.multiply(parts, 1 / scale, out=local[:, : len(of_input.owned)].view(float))
            self._send_and_add(local, of_input.lent, of_input.borrowed)
            results = np.empty((count, of_output.size), complex)
            for first in range(0, count, _AT_ONCE):
                results[first : first + _AT_ONCE] = self.part.apply(local[first : first + _AT_ONCE], mode)
            self._send_and_add(results, of_output.borrowed, of_output.lent)
        return np.asarray(results[:, : len(of_output.owned)] * scale)

    def _send_and_add(self, vectors: Array, sent: Routes, received: Routes) -> None:
        arrived = self.ranks.swap(sent, vectors[:, sent.places].T, received)()
        for _, part in received.parts():
            vectors[:, received.places[part]] += arrived[part].T

    def _whole(self, rows: Array, side: Halo) -> Array:
        pieces = self.ranks.gathered("a whole vector", lambda: (side.owned, rows))
        whole = np.empty((len(rows), len(side.owner)), complex)
        for owned, piece in pieces:
            whole[:, owned] = piece
        return whole

    def _on_owned(self, function: Map, is_diagonal: bool) -> Callable[[Array], Array]:
        """Every rank applies a map of whole vectors in full, unless it is diagonal."""
        side = self._halos.columns
        if is_diagonal:
            factors = function(np.ones((1, len(side.owner))))[0, side.owned]
            return lambda rows: rows * factors
        return lambda rows: function(self._whole(rows, side)).take(side.owned, axis=1)


class _SplitAlgebra(Algebra):
    """For GMRES on the unknowns that each rank owns."""

    def __init__(self, ranks: Ranks, halo: Halo) -> None:
        self._ranks = ranks
        self._halo = halo

    def put_rows(self, rows: Any) -> Array:
        return to_host(rows).take(self._halo.owned, axis=1)

    def length(self, rows: Any) -> int:
        return len(self._halo.owner)

    def summed(self, values: Any) -> Array:
        return self._ranks.summed(values)

    def peaks(self, rows: Any) -> Array:
        return self._ranks.largest(np.abs(rows).max(axis=1, initial=0))
