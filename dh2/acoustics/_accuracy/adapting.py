"""Choose the order and refine the mesh, until the estimated error meets an accuracy.

Each round solves with two neighbouring orders on the same elements. Their difference in the field is the lower one's
error, and so more than the higher one's. Their difference on the surface says which elements to cut, which grades the
mesh towards rims and edges.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._build.request import TIGHTEST
from dh2._element.geometry import longest_edges
from dh2._errors import InputError, MemoryLimitError
from dh2._mesh import bisection
from dh2._mesh.mesh import Mesh
from dh2._mesh.refinement import Refined
from dh2._space.kinds import HIGHEST_DEGREE
from dh2.acoustics._accuracy.difference import difference, differences_by_element
from dh2.acoustics._accuracy.mesh_error import SATURATION
from dh2.acoustics._accuracy.surfaces import between_sharp_lines, projected, true_surface
from dh2.acoustics._model.boundary import Values
from dh2.acoustics._model.placing import Placed
from dh2.acoustics._results.answer import Answer
from dh2.acoustics._solving.setup import Setup

HIGHEST_GUESSED = 2  # the surface of a mesh of a higher order is better known than it could be guessed

_LINEAR_FROM = 1e-2  # the accuracy from which the lower order is 1
_TOLERANCE_SHARE = 0.1  # of the accuracy
# By the lower order: the κ·edge that leaves an error of 1e-3 on a sphere, the power that the error has of it, and the
# most that is tried.
_FIRST_PHASE = {1: (0.75, 3, 2.0), 2: (3.2, 5, 4.0)}
_AIM = 0.6  # of the accuracy
_LEFT_BY_HALVING = 0.4  # of the error that an element at a rim or an edge has; a smooth one keeps far less
_MOST_MARKED = 0.92  # of the error
_ROUNDS = 12
_MOST_UNKNOWNS = 1_500_000


class _Pieces(NamedTuple):
    """A mesh, and which of the model's elements each of its own is a piece of."""

    mesh: Mesh
    parents: Array

    def cut(self, pieces: Refined) -> "_Pieces":
        return _Pieces(projected(self.mesh._in_pieces(pieces)), self.parents[pieces.parents])

    def with_halved(self, is_chosen: Array) -> "_Pieces":
        return self.cut(bisection.with_edges_halved(self.mesh.vertices, self.mesh.elements, is_chosen))


class Adapting:
    """For all frequencies of a model. If `order` is given, it is that of the answers."""

    def __init__(self, setup: Setup, accuracy: float, order: int | None) -> None:
        self._setup = setup
        self._accuracy = accuracy
        self._tolerance = max(min(setup.tolerance, _TOLERANCE_SHARE * accuracy), TIGHTEST)
        self._lower = min(order, HIGHEST_DEGREE - 1) if order else (1 if accuracy >= _LINEAR_FROM else 2)
        self._order = order or self._lower + 1
        self._surface = true_surface(setup.geometry, HIGHEST_GUESSED)

    def check(self, values: Values) -> None:
        """Refuse a frequency that would need too many unknowns."""
        edge = self._first_edge(values)
        unknowns = self._surface.area * (1.5 * self._order / edge) ** (self._surface.dimension - 1)
        if unknowns > 10 * _MOST_UNKNOWNS:
            raise InputError(
                f"At {values.frequency:g} Hz the accuracy {self._accuracy:g} needs edges of {edge:.2g}, and so about "
                f"{unknowns:.1g} unknowns. Check that the mesh is in metres."
            )

    def answer(self, values: Values, placed: Placed) -> Answer:
        """Collective: every rank of the setup must call it."""
        pieces = self._first_pieces(values)
        lower, higher = self._both(pieces, values, placed)
        seconds = 0.0
        for done in range(1, _ROUNDS + 1):
            seconds += lower.outcome.seconds + higher.outcome.seconds
            answer = lower if self._order == self._lower else higher
            answer = replace(answer, outcome=answer.outcome._replace(seconds=seconds))
            error = SATURATION * difference(lower.solution(), higher.solution(), None)
            if error <= self._accuracy or not answer.outcome.converged:
                return answer

            pieces = self._refined(pieces, differences_by_element(lower.solution(), higher.solution()), error)
            if done == _ROUNDS or pieces.mesh._numbering(self._lower + 1).size > _MOST_UNKNOWNS:
                break
            try:
                lower, higher = self._both(pieces, values, placed)
            except MemoryLimitError as refusal:
                return self._missed(answer, error, f"A finer mesh does not fit. {refusal}")
        cause = "The field may be singular at a source on the surface, or the frequency may lie on a sharp resonance."
        return self._missed(answer, error, f"It was refined {done - 1} times. {cause}")

    def _first_pieces(self, values: Values) -> _Pieces:
        pieces = _Pieces(self._surface, np.arange(len(self._surface.elements)))
        if longest_edges(pieces.mesh.nodes).max() > (edge := self._first_edge(values)):
            pieces = pieces.cut(pieces.mesh._pieces_within(edge))
        is_cut = between_sharp_lines(pieces.mesh, self._setup.geometry.groups.of_element[pieces.parents])
        return pieces.with_halved(is_cut) if is_cut.any() else pieces

    def _first_edge(self, values: Values) -> float:
        phase, power, most = _FIRST_PHASE[self._lower]
        wavenumber = max(abs(values.fluids[domain.fluid][0]) for domain in self._setup.geometry.domains)
        return float(min(phase * (self._accuracy / 1e-3) ** (1 / power), most) / wavenumber)

    def _both(self, pieces: _Pieces, values: Values, placed: Placed) -> tuple[Answer, Answer]:
        """The lower order has a lower one of the geometry too, if a projection would better that."""
        mesh, parents = pieces
        simpler = mesh.curved(mesh.order - 1, project=mesh._projection) if mesh._projection else mesh
        lower = Answer.of(self._setup.on(simpler, parents, self._lower, self._tolerance), values, placed)
        return lower, Answer.of(self._setup.on(mesh, parents, self._lower + 1, self._tolerance), values, placed)

    def _refined(self, pieces: _Pieces, shares: Array, error: float) -> _Pieces:
        """Halve the edges of the fewest elements that have enough of the error."""
        to_remove = 1 - _AIM * self._accuracy / error
        order = np.argsort(-shares, kind="stable")
        count = np.searchsorted(np.cumsum(shares[order]), min(to_remove / (1 - _LEFT_BY_HALVING), _MOST_MARKED)) + 1
        is_marked = np.zeros(len(shares), bool)
        is_marked[order[:count]] = True
        return pieces.with_halved(is_marked)

    def _missed(self, answer: Answer, error: float, cause: str) -> Answer:
        note = (
            f"At {answer.values.frequency:g} Hz the accuracy {self._accuracy:g} was not reached: with "
            f"{len(answer.setup.geometry.mesh.elements)} elements the error may be {error:.1g}. {cause}"
        )
        return replace(answer, outcome=answer.outcome._replace(converged=False, notes=[*answer.outcome.notes, note]))
