"""The blocks of a model's matrix at one frequency, and how much they err on a given solution."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, phases_of
from dh2._assembly import entries
from dh2._build import memory
from dh2._build.pipeline import build_plan
from dh2._build.problem import Problem
from dh2._build.request import TIGHTEST, Request
from dh2._build.sampling import SampledRows
from dh2._engine.engine import Engine
from dh2.acoustics._equations import Equations, Product, Products
from dh2.acoustics._setup import Setup
from dh2.acoustics._unknowns import Block

_DIRECT_PAIRS = 2e7  # of elements: a block that is applied once and has no more is not worth a far field
_EXACT_SHARE = 0.2  # of a remote build's quadrature error, for the rows that check it


def is_stored(equations: Equations, block: Block) -> bool:
    """Whether a block is built as an operator. If not, it is integrated directly, for the loads alone."""
    if equations.has_unknowns(block.domain, block.layer):
        return True
    if not equations.given_density(block.domain, block.layer).any():
        return False
    _, selection = equations.unknowns.selection(block)
    rows, columns = (int((table >= 0).any(axis=1).sum()) for table in (selection.rows, selection.columns))
    return bool(rows * columns * selection.wanted / (selection.rows.max() + 1) > _DIRECT_PAIRS)


def expected_bytes(equations: Equations) -> int:
    """Estimate the memory that the stored blocks will take."""
    total = 0
    for block in equations.unknowns.blocks:
        mesh, selection = equations.unknowns.selection(block)
        request = equations.request(block)
        if is_stored(equations, block) and Problem.of(mesh, request, selection).form.passes():
            total += memory.estimate(mesh, request, selection) - mesh.nbytes
    return total


class _Check(NamedTuple):
    """The exact rows that were sampled from a stored block."""

    sample: SampledRows
    scale: float  # the block is this times the sample's matrix
    nearest: Array  # for each of the block's rows, the place in the sample of the nearest sampled one


class Operators:
    """The blocks at one frequency, each made when it is first asked for."""

    def __init__(self, setup: Setup, equations: Equations) -> None:
        self._setup = setup
        self._equations = equations
        self._made: dict[Block, Product] = {}
        self._checks: dict[Block, _Check] = {}
        self.engines: dict[Block, Engine] = {}
        self.nbytes = 0

    def __call__(self, block: Block) -> Product:
        if block not in self._made:
            self._made[block] = self._make(block)
        return self._made[block]

    def make_all(self) -> None:
        """Build the blocks that act on unknowns."""
        for block in self._equations.unknowns.blocks:
            if self._equations.has_unknowns(block.domain, block.layer):
                self(block)

    def defects(self, equations: Equations, x: Array, products: Products) -> Array:
        """Make up two likely defects of the stored blocks at the solution x: (2, cases, equations).

        The defect is known on the sampled rows. Every other row is taken to miss as its nearest sampled one does, in
        proportion to its area, and with the solution's phase. The second defect has a random phase round each sample.
        `products` multiplies by these blocks, and `equations` may be a neighbouring frequency's.
        """
        unknowns = equations.unknowns
        random = np.random.default_rng(2)
        defects = np.zeros((2, *x.shape), complex)
        for block, (sample, scale, nearest) in self._checks.items():
            assert sample.stored
            rows = unknowns.rows[block.family]
            density = equations.density(block.domain, block.layer, x)
            missed = products(block)(density)[:, sample.rows] - scale * sample.stored.times(density)
            missed /= rows.hats.copies[sample.rows]

            shape = unknowns.areas[rows.equations] * phases_of(x[:, unknowns.node_of[rows.equations]])
            factors = missed / shape[:, sample.rows]
            turned = factors * np.exp(2j * np.pi * random.random(len(sample.rows)))
            defects[0][:, rows.equations] += factors[:, nearest] * shape
            defects[1][:, rows.equations] += turned[:, nearest] * shape
        return defects

    def _make(self, block: Block) -> Product:
        equations = self._equations
        mesh, selection = equations.unknowns.selection(block)
        request = equations.request(block)
        problem = Problem.of(mesh, request, selection, equations.card)
        if not problem.form.passes():  # a double layer within one plane
            return lambda rows: np.zeros((len(rows), selection.wanted), complex)
        if self._can_be_remote(block):
            return self._remote(block, problem)
        if not is_stored(equations, block):
            return functools.partial(_directly, problem)

        ranks = self._setup.ranks
        limit = self._setup.limit() - self.nbytes
        built = build_plan(mesh, request, limit=limit, selection=selection, card=equations.card, ranks=ranks)
        engine = built.engine(equations.card, ranks)
        self.engines[block] = engine
        self.nbytes += engine.nbytes
        assert built.sample
        self._keep_check(block, built.sample, problem.scale)
        return lambda rows: np.asarray(engine.apply(np.ascontiguousarray(rows), "normal"))

    def _can_be_remote(self, block: Block) -> bool:
        """A server builds square blocks on whole meshes, at the tolerances that its users may ask for."""
        _, selection = self._equations.unknowns.selection(block)
        is_whole = selection.rows is selection.columns and not self._equations.geometry.mirrors.planes
        return bool(self._setup.remote) and is_whole and self._equations.tolerance >= TIGHTEST

    def _remote(self, block: Block, problem: Problem) -> Product:
        assert self._setup.remote
        self._keep_check(block, SampledRows(problem, _EXACT_SHARE * problem.accuracy, problem.accuracy), problem.scale)
        whole = self._equations.unknowns.layers[block.domain, block.layer].mesh(block.domain)
        space = "p1" if len(whole.vertices) == problem.wanted else "p1_interior"
        return self._setup.remote(whole, Request.parse(**problem.request.as_json() | {"space": space}))

    def _keep_check(self, block: Block, sample: SampledRows, scale: float) -> None:
        unknowns = self._equations.unknowns
        places = unknowns.places[unknowns.rows[block.family].equations]
        _, nearest = KDTree(places[sample.rows]).query(places)
        self._checks[block] = _Check(sample, scale, np.asarray(nearest))


def _directly(problem: Problem, rows: Array) -> Array:
    tests = problem.rows.restricted(np.arange(problem.wanted))
    trials = problem.columns.restricted(np.arange(problem.columns.size))
    method = entries.Method(problem.accuracy, problem.card)
    return problem.scale * entries.multiply(problem.form, tests, trials, rows.T, method).T
