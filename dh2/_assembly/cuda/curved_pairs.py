"""The local matrices of pairs of any elements, on a GPU.

The host chooses each pair's rule, and integrates the few pairs that no fixed rule resolves.
"""

from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._assembly.cuda import structures
from dh2._assembly.cuda.structures import Structure, ints
from dh2._assembly.pattern import CloseEntries
from dh2._element.contact import Listed
from dh2._element.curved.pair_lists import GradedPairs, identity_terms
from dh2._element.curved.pair_rules import Chosen, PairRules
from dh2._element.curved.pair_sums import PARTS
from dh2._element.rules import pair_catalogue
from dh2._element.shape_functions import lattice
from dh2._element.touching_rules import touching_rule
from dh2._helmholtz.form import Form
from dh2._native.gpus import Gpu
from dh2._native.lists import PerThread
from dh2._native.threads import parallel_map
from dh2._space.space import Space

# The columns of a job, as in curved_pairs.cu:
_ROW, _COLUMN, _FIRST_X, _COUNT_X, _FIRST_Y, _COUNT_Y, _ORDERING, _ADDED = range(8)
_GRADED_AT_ONCE = 32  # pairs, for one of the host's threads


def _side_of(space: Space) -> Structure:
    nodes = lattice(space.degree, space.elements.corner_count)
    return space.elements, space.elements.bulges.shape[1], ints(nodes), len(nodes), space.degree


class GpuCurvedPairs:
    """A `GpuPairs`. Make it, and call it, on the GPU's thread."""

    def __init__(self, gpu: Gpu, form: Form, entries: CloseEntries, accuracy: float, real: type) -> None:
        sides = entries.rows.elements, entries.columns.elements
        degrees = entries.rows.degree, entries.columns.degree
        self._gpu = gpu
        self._form = form
        self._real = np.dtype(real)
        self._sides = sides
        self._degrees = degrees
        self._rules = PairRules(form, degrees, accuracy)
        self._graded = PerThread(lambda: GradedPairs(form, sides, degrees, accuracy))
        self._catalogue = pair_catalogue(form.green.dimension)
        self.row_shapes = entries.rows.shape_count
        self.column_shapes = entries.columns.shape_count

        x = gpu.put(_side_of(entries.rows))
        y = x if entries.mutual else gpu.put(_side_of(entries.columns))
        self._on_gpu = gpu.put(structures.form_of(form)), x, y
        self._nodes = gpu.put(self._catalogue.nodes.astype(real))

    def integrate(self, row: Array, column: Array) -> Any:
        listed = Listed(self._sides[0], row, self._sides[1], column)
        chosen = self._rules.choose(listed)
        jobs, touching = self._jobs(listed, chosen)
        with_added, added = self._from_the_host(listed, chosen)
        jobs[with_added, _ADDED] = np.arange(len(with_added))

        shape = len(row), self.column_shapes * self.row_shapes, 2
        results = self._gpu.cupy.empty(shape, np.result_type(self._real, 1j))
        rules = self._nodes, touching.astype(self._real)
        self._gpu.launch(("curved_pairs", self._real), len(row), *self._on_gpu, rules, jobs, added, results)
        return results

    def _jobs(self, listed: Listed, chosen: Chosen) -> tuple[Array, Array]:
        """And the rules of touching elements that they name, end to end."""
        jobs = np.zeros((len(listed.row), _ADDED + 1), np.int32)
        jobs[:, _ROW] = listed.row
        jobs[:, _COLUMN] = listed.column
        jobs[:, _ADDED] = -1
        apart = chosen.apart[:, :1]
        jobs[apart, [_FIRST_X, _FIRST_Y]] = self._catalogue.start[chosen.apart[:, 1:]]
        jobs[apart, [_COUNT_X, _COUNT_Y]] = np.diff(self._catalogue.start)[chosen.apart[:, 1:]]

        rules = [np.zeros((1, 5))]
        for kind, pairs in chosen.touching:
            touching, ordering = pairs.T
            jobs[touching, _FIRST_X] = sum(map(len, rules))
            rules.append(touching_rule(self._form.green.dimension, *kind))
            jobs[touching, _COUNT_X] = len(rules[-1])
            jobs[touching, _ORDERING] = ordering
        return jobs, np.concatenate(rules)

    def _from_the_host(self, listed: Listed, chosen: Chosen) -> tuple[Array, Array]:
        """The pairs to which the host adds something, and those local matrices."""
        pairs = np.union1d(chosen.graded, chosen.identical)
        added = np.zeros((len(pairs) + 1, self.column_shapes, self.row_shapes, PARTS), self._real)

        def integrate_some(first: int) -> None:
            some = chosen.graded[first : first + _GRADED_AT_ONCE]
            graded = listed._replace(row=listed.row[some], column=listed.column[some])
            added[np.searchsorted(pairs, some)] = self._graded.value.integrate(graded)

        parallel_map(integrate_some, range(0, len(chosen.graded), _GRADED_AT_ONCE))
        if len(chosen.identical):
            masses = identity_terms(self._form, listed.x, self._degrees, listed.row[chosen.identical])
            added[np.searchsorted(pairs, chosen.identical)] += masses
        return pairs, added
