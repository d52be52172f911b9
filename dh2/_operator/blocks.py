"""Operators between any functions of a mesh, as the blocks of a model's equations need them."""

from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._backend.backend import Backend
from dh2._backend.context import Context
from dh2._backend.cpu import CPU
from dh2._build.estimate import estimate_bytes
from dh2._build.pipeline import build_plan
from dh2._build.problem import Problem, Selection
from dh2._build.request import Request
from dh2._build.sampling import SampledRows
from dh2._engine.engine import Engine
from dh2._mesh.mesh import Mesh
from dh2._schemes import direct

_EXACT_SHARE = 0.2  # of a build's quadrature error, for the rows that check it


class ExactSample(NamedTuple):
    """Some rows of a block's exact matrix."""

    sample: SampledRows
    scale: float

    @property
    def rows(self) -> Array:
        return self.sample.rows

    def missed(self, vectors: Array, products: Array) -> Array:
        """(k, sampled rows): the error of the (k, rows) products of these vectors."""
        assert self.sample.stored
        return np.asarray(products[:, self.rows] - self.scale * self.sample.stored.times(vectors))


class StoredBlock(NamedTuple):
    engine: Engine
    exact: ExactSample

    def multiply(self, vectors: Any) -> Any:
        """From (k, columns) vectors, of the host or of its back end, to (k, rows)."""
        return self.engine.apply(vectors.astype(complex, order="C", copy=False), "normal")


class BlockOperator:
    """A request between the functions of a selection, which must have groups of rows. It is not yet built."""

    def __init__(self, mesh: Mesh, request: Request, selection: Selection) -> None:
        self._mesh = mesh
        self._request = request
        self._selection = selection
        self._problem = Problem.of(mesh, request, selection)

    @property
    def is_zero(self) -> bool:
        """As a double layer within one plane is."""
        return not self._problem.form.has_kernel

    def expected_bytes(self) -> int:
        """On the host, without its mesh."""
        return estimate_bytes(self._mesh, self._request, CPU.expected_bytes, self._selection) - self._mesh.nbytes

    def stored(self, context: Context) -> StoredBlock:
        """Build it. Collective: every rank of the context must call it, within their `together`."""
        built = build_plan(self._mesh, self._request, context, selection=self._selection)
        assert built.sample
        return StoredBlock(built.engine(context), ExactSample(built.sample, self._problem.scale))

    def exact_sample(self, context: Context) -> ExactSample:
        """To check a block that was built elsewhere."""
        accuracy = self._problem.accuracy
        sample = SampledRows(self._problem, context, _EXACT_SHARE * accuracy, rival=accuracy)
        return ExactSample(sample, self._problem.scale)

    def multiply_directly(self, backend: Backend, vectors: Array) -> Array:
        """From (k, columns) vectors to (k, wanted rows), by integrating all entries and keeping none."""
        problem = self._problem
        rows = problem.rows.restricted(np.arange(problem.wanted))
        columns = problem.columns.restricted(np.arange(problem.columns.size))
        method = direct.Method(problem.accuracy, backend)
        return problem.scale * direct.multiply(problem.form, rows, columns, vectors.T, method).T
