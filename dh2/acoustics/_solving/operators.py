"""The blocks of a model's matrix at one frequency, and how much they err on a given solution."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, phases_of
from dh2._backend.context import Context
from dh2._build.request import TIGHTEST, Request
from dh2._operator.blocks import BlockOperator, ExactSample
from dh2._solving.maps import Map
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._equations.functions import NONE
from dh2.acoustics._equations.unknowns import Block
from dh2.acoustics._solving.setup import Setup

_DIRECT_PAIRS = 2e7  # of linear elements: a block that is applied once and has no more is not worth a far field


def is_stored(equations: Equations, block: Block) -> bool:
    """Whether a block is built as an operator. If not, it is integrated directly, for the loads alone."""
    if equations.acts_on_unknowns(block):
        return True
    if not equations.given_density(block.domain, block.layer).any():
        return False
    _, selection = equations.unknowns.selection(block)
    row_elements = int((selection.rows != NONE).any(axis=1).sum())
    column_elements = int((selection.columns != NONE).any(axis=1).sum())
    pairs = row_elements * column_elements * selection.wanted / (selection.rows.max() + 1)
    return bool(pairs * equations.unknowns.degree**3 > _DIRECT_PAIRS)


def _operator_of(equations: Equations, block: Block) -> BlockOperator:
    mesh, selection = equations.unknowns.selection(block)
    return BlockOperator(mesh, equations.request(block), selection)


def expected_bytes(equations: Equations) -> int:
    """Estimate the memory that the stored blocks will take."""
    stored = [_operator_of(equations, block) for block in equations.unknowns.blocks if is_stored(equations, block)]
    return sum(operator.expected_bytes() for operator in stored if not operator.is_zero)


def _zero_product(row_count: int, vectors: Any) -> Any:
    """Where the vectors are."""
    return np.zeros_like(vectors, complex, shape=(len(vectors), row_count))


class _Check(NamedTuple):
    exact: ExactSample
    nearest: Array  # for each of the block's rows, the place in the sample of the nearest sampled one


class Operators:
    """The blocks at one frequency, each made when it is first asked for."""

    def __init__(self, setup: Setup, equations: Equations) -> None:
        self._setup = setup
        self._equations = equations
        self._made: dict[Block, Map] = {}
        self._checks: dict[Block, _Check] = {}
        self.frequency = equations.values.frequency
        self.nbytes = 0

    def __call__(self, block: Block) -> Map:
        if block not in self._made:
            self._made[block] = self._make(block)
        return self._made[block]

    def make_all(self) -> None:
        """Build the blocks that act on unknowns."""
        for block in self._equations.unknowns.blocks:
            if self._equations.acts_on_unknowns(block):
                self(block)

    def defects(self, equations: Equations, x: Array) -> Array:
        """Make up two likely defects of the stored blocks at the solution x: (2, cases, equations).

        The defect is known on the sampled rows. Every other row is taken to miss as its nearest sampled one does, in
        proportion to its area, and with the solution's phase. The second defect has a random phase round each sample.
        `equations` may be a neighbouring frequency's.
        """
        unknowns = equations.unknowns
        random = np.random.default_rng(2)
        defects = np.zeros((2, *x.shape), complex)
        for block, (exact, nearest) in self._checks.items():
            rows = unknowns.rows[block.family]
            density = equations.density(block.domain, block.layer, x)
            missed = exact.missed(density, self(block)(density)) / rows.functions.copies[exact.rows]

            shape = unknowns.areas[rows.equations] * phases_of(x[:, unknowns.beside[rows.equations]])
            factors = missed / shape[:, exact.rows]
            turned = factors * np.exp(2j * np.pi * random.random(len(exact.rows)))
            adding = equations.adding(block.family)
            defects[0] += (adding @ (factors[:, nearest] * shape).T).T
            defects[1] += (adding @ (turned[:, nearest] * shape).T).T
        return defects

    def _make(self, block: Block) -> Map:
        equations = self._equations
        operator = _operator_of(equations, block)
        if operator.is_zero:
            return functools.partial(_zero_product, len(equations.unknowns.rows[block.family].equations))
        if self._can_be_remote(block):
            self._keep_check(block, operator.exact_sample(self._context()))
            return self._remote(block)
        if not is_stored(equations, block):
            return functools.partial(operator.multiply_directly, equations.backend)

        stored = operator.stored(self._context())
        self.nbytes += stored.engine.nbytes
        self._keep_check(block, stored.exact)
        return stored.multiply

    def _context(self) -> Context:
        """With the memory that the earlier blocks have left."""
        return Context(self._equations.backend, self._setup.ranks, self._setup.limit() - self.nbytes)

    def _can_be_remote(self, block: Block) -> bool:
        """A server builds square blocks of linear functions on whole meshes, at the tolerances that users may ask."""
        _, selection = self._equations.unknowns.selection(block)
        geometry = self._equations.geometry
        is_whole = selection.mutual and not geometry.mirrors.planes and not geometry.regions.has_junctions
        is_linear = self._setup.degree == 1
        return bool(self._setup.remote) and is_whole and is_linear and self._equations.tolerance >= TIGHTEST

    def _remote(self, block: Block) -> Map:
        assert self._setup.remote
        functions = self._equations.unknowns.layers[block.domain, block.layer].functions
        whole = functions.as_vertices()
        space = "p1" if len(whole.vertices) == functions.size else "p1_interior"
        request = Request.parse(**self._equations.request(block).as_json() | {"space": space})
        return self._setup.remote(whole, request)

    def _keep_check(self, block: Block, exact: ExactSample) -> None:
        unknowns = self._equations.unknowns
        places = unknowns.places[unknowns.rows[block.family].equations]
        _, nearest = KDTree(places[exact.rows]).query(places)
        self._checks[block] = _Check(exact, np.asarray(nearest))
