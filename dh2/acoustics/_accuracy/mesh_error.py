"""Estimate an answer's error as its difference from a better one: of the next order, on the true surface.

From the highest order on, the better one has each element cut in four, or in 2D in two. So it has any element that
reaches from one sharp line to another.
"""

import numpy as np

from dh2._arrays import Array
from dh2._mesh import bisection
from dh2._space.kinds import HIGHEST_DEGREE
from dh2.acoustics._accuracy.difference import difference
from dh2.acoustics._accuracy.surfaces import between_sharp_lines, projected, true_surface
from dh2.acoustics._results.answer import Answer

# The better answer has an error too: next to none on a smooth body, and about half of this one's where there are rims.
SATURATION = 1.25
# It is solved to this tolerance first, by the answer's order, and again to the model's if that blurs the difference.
_FIRST_TOLERANCE = {1: 1e-3, 2: 1e-4, 3: 0.0}
_CLEAR = 3  # tolerances


class MeshError:
    """Of one answer. The surface of a mesh is guessed anew if its order is at most `highest_guessed`."""

    def __init__(self, answer: Answer, highest_guessed: int = 3) -> None:
        self._answer = answer
        self._highest_guessed = highest_guessed
        self._better: Answer | None = None

    def at(self, points: Array | None) -> tuple[float, list[str]]:
        """The relative error in the scattered field there, or else in the far field; and any warnings."""
        setup = self._answer.setup
        solution = self._answer.solution()
        better = self._better or self._solved(max(_FIRST_TOLERANCE[setup.degree], setup.tolerance))
        found = difference(solution, better.solution(), points)
        if found < _CLEAR * better.setup.tolerance and better.setup.tolerance > setup.tolerance:
            better = self._solved(max(min(found / (3 * _CLEAR), better.setup.tolerance / 10), setup.tolerance))
            found = difference(solution, better.solution(), points)
        self._better = better
        return SATURATION * found, [f"The estimate of the error is unsure. {note}" for note in better.outcome.notes]

    def _solved(self, tolerance: float) -> Answer:
        answer = self._answer
        mesh = true_surface(answer.setup.geometry, self._highest_guessed)
        parents = np.arange(len(mesh.elements))
        degree = min(answer.setup.degree + 1, HIGHEST_DEGREE)
        is_cut = between_sharp_lines(mesh, answer.setup.geometry.groups.of_element) | (degree == answer.setup.degree)
        if is_cut.any():
            pieces = bisection.with_edges_halved(mesh.vertices, mesh.elements, is_cut)
            mesh = projected(mesh._in_pieces(pieces))
            parents = pieces.parents
        better = Answer.of(answer.setup.on(mesh, parents, degree, tolerance), answer.values, answer.placed)
        return better if answer.volts is None else better.fed(answer.volts)
