"""The unknowns and the equations of a model, and the blocks of its matrix. None of it depends on the frequency.

The pressure p and its normal derivative q, the slope, are polynomials of one degree on each element. A node is a point
of a smooth piece of surface at which they are given, such as a vertex. It has one unknown and one equation. Its unknown
is p where that is free, and q where p is given. On a hard sheet p stands for its jump, and on a soft one q does. A node
between two fluids has both, and an equation in each.

Unknowns are numbered as their nodes are, and the second unknowns of nodes between fluids come after them all. An
equation has the number of its unknown.
"""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._build.problem import Selection
from dh2._element.flat.geometry import measures
from dh2._element.geometry import with_order
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.nodes import numbering, on_facets
from dh2._mesh.topology import facets_of
from dh2.acoustics._equations.coupling import Coupling
from dh2.acoustics._equations.functions import NONE, BasisFunctions, bare_mesh
from dh2.acoustics._equations.zones import Zones, zones_of
from dh2.acoustics._model.boundary import ADMITTING, DIRICHLET, FLUID, HARD
from dh2.acoustics._model.geometry import SOLID, Geometry

# What an equation tests:
COMBINED = "combined"  # Burton and Miller's sum, on closed bodies
SLOPE = "slope"  # the normal derivative, on hard sheets
VALUE = "value"  # the pressure, on soft sheets and in mirrors

# The layers, of which a domain's field is the sum:
DOUBLE = "double"  # whose density is p
SINGLE = "single"  # whose density is q


class Family(NamedTuple):
    """Equations that have one form."""

    domain: int
    test: str
    size_class: int


class Block(NamedTuple):
    """One operator of the matrix."""

    family: Family  # of its rows
    layer: str  # of its columns, in the same domain

    @property
    def domain(self) -> int:
        return self.family.domain


@dataclass(frozen=True)
class Rows:
    """A family's test functions."""

    functions: BasisFunctions
    equations: Array  # of its own functions


class Unknowns:
    """Numbers the unknowns, and lists the blocks. `uneven` are the groups whose values are given element by element.

    Attributes
    ----------
    tests : for each test, which elements of the unfolded mesh have it
    nodes : a function for each node
    is_given : for each of the mesh's own nodes, whether its pressure is given,
    second : and its second unknown, or NONE
    size : the number of unknowns
    p, q : (own elements, shapes) the unknown that is p at each node, and that its q is a multiple of; or NONE
    rows : the test functions of each family
    layers : for each (domain, layer), the functions of its density
    blocks : each family with each layer of its domain
    """

    def __init__(self, geometry: Geometry, degree: int, uneven: frozenset[int]) -> None:
        self.geometry = geometry
        self.degree = degree
        self.coupling = Coupling(geometry)
        self.tests = _tests_of(geometry)

        keys = _Keys(geometry, degree, self.tests)
        self.nodes = BasisFunctions(geometry, _only(np.any(list(self.tests.values()), axis=0), keys.of_nodes))
        self._number_unknowns()
        self.p = self._pressure_unknowns()
        self.q = self._slope_unknowns()

        self.rows = self._list_rows(keys.of_nodes)
        self.layers = self._list_layers(keys.of_nodes, keys.of_slopes(uneven))
        self.blocks = [
            Block(family, layer) for family in self.rows for domain, layer in self.layers if domain == family.domain
        ]
        self._selections: dict[Block, tuple[Mesh, Selection]] = {}

    def _number_unknowns(self) -> None:
        self.is_given = self._nodes_having(*DIRICHLET)
        has_second = self._nodes_having(FLUID)
        self.second = np.where(has_second, self.nodes.own + np.cumsum(has_second) - 1, NONE)
        self.size = self.nodes.own + int(has_second.sum())

    def _nodes_having(self, *kinds: int) -> Array:
        """Which own nodes touch an element with such a condition."""
        return np.isin(np.arange(self.nodes.own), self.nodes.own_table[self.geometry.groups.having(*kinds)])

    def _pressure_unknowns(self) -> Array:
        node = self.nodes.own_table
        has_none = np.append(self.is_given, True)[node]
        return np.where(has_none, NONE, node)

    def _slope_unknowns(self) -> Array:
        """Where the velocity is given there is none."""
        having = self.geometry.groups.having
        node = self.nodes.own_table
        unknowns = np.full(node.shape, NONE)
        unknowns[having(*DIRICHLET)] = node[having(*DIRICHLET)]
        unknowns[having(FLUID)] = np.append(self.second, NONE)[node[having(FLUID)]]
        unknowns[having(*ADMITTING)] = self.p[having(*ADMITTING)]  # an impedance makes q a multiple of p
        return unknowns

    def _list_rows(self, keys: Array) -> dict[Family, Rows]:
        geometry = self.geometry
        domains = range(len(geometry.domains))
        size_classes = range(len(self.coupling.sizes))
        rows = {}
        for family in itertools.starmap(Family, itertools.product(domains, self.tests, size_classes)):
            elements = self.tests[family.test] & (self.coupling.size_class == family.size_class)
            if functions := self._functions(family.domain, keys, elements):
                node = self.nodes.table.flat[functions.piece[: functions.own]]
                is_inside = geometry.front[functions.element[: functions.own]] != family.domain
                rows[family] = Rows(functions, np.where(is_inside, self.second[node], node))
        return rows

    def _list_layers(self, node_keys: Array, slope_keys: Array) -> dict[tuple[int, str], BasisFunctions]:
        geometry = self.geometry
        has_double = self.tests[COMBINED] | self.tests[SLOPE]
        has_single = (geometry.front != SOLID) & ~geometry.having(HARD)
        layers = {}
        for domain in range(len(geometry.domains)):
            if functions := self._functions(domain, node_keys, has_double):
                layers[domain, DOUBLE] = functions
            if functions := self._functions(domain, slope_keys, has_single):
                layers[domain, SINGLE] = functions
        return layers

    def _functions(self, domain: int, keys: Array, elements: Array) -> BasisFunctions | None:
        """On those of these elements that touch the domain, if there are any."""
        if not elements.any():
            return None
        functions = BasisFunctions(self.geometry, _only(elements & self.geometry.touching(domain), keys))
        return functions if functions.size else None

    def selection(self, block: Block) -> tuple[Mesh, Selection]:
        """What a block is built on. Only the rows of the mesh's own functions are wanted."""
        if block not in self._selections:
            rows = self.rows[block.family].functions
            columns = self.layers[block.domain, block.layer]
            mutual = np.array_equal(rows.table, columns.table)
            of_rows = rows.table if mutual else np.where(rows.table < rows.own, rows.table, NONE)
            groups = self.zones.smallest[self.rows[block.family].equations]
            whole = Selection(of_rows, columns.table, mutual, rows.own, groups)
            self._selections[block] = self._on_its_elements(block.domain, whole)
        return self._selections[block]

    def between_layers(self, domain: int, of_rows: str, of_columns: str) -> tuple[Mesh, Selection]:
        """What an operator from one layer's functions to another's is built on, images and all."""
        rows = self.layers[domain, of_rows]
        columns = self.layers[domain, of_columns]
        bodies = np.asarray(rows.areas_by_body.argmax(axis=0)).ravel()
        whole = Selection(rows.table, columns.table, of_rows == of_columns, rows.size, bodies)
        return self._on_its_elements(domain, whole)

    def _on_its_elements(self, domain: int, whole: Selection) -> tuple[Mesh, Selection]:
        """From tables over the unfolded mesh: the elements that they use, facing the domain, and their own tables."""
        geometry = self.geometry
        used = np.flatnonzero(((whole.rows != NONE) | (whole.columns != NONE)).any(axis=1))
        cells = geometry.facing(domain, geometry.cells, used)
        mesh = bare_mesh(geometry.vertices, cells, geometry.facing(domain, geometry.nodes, used))
        rows = geometry.facing(domain, whole.rows, used)
        return mesh, replace(whole, rows=rows, columns=geometry.facing(domain, whole.columns, used))

    @functools.cached_property
    def node_of(self) -> Array:
        """The node of each unknown, and of the equation with its number."""
        return np.concatenate([np.arange(self.nodes.own), np.flatnonzero(self.second != NONE)])

    @functools.cached_property
    def is_slope(self) -> Array:
        """Which unknowns are values of q."""
        return np.concatenate([self.is_given, np.ones(self.size - self.nodes.own, bool)])

    @functools.cached_property
    def is_hypersingular(self) -> Array:
        """Which equations have the operator W on an unknown of their own node."""
        return np.asarray(~self.is_given[self.node_of] & ~self.tests[VALUE][self.elements])

    @functools.cached_property
    def elements(self) -> Array:
        """For each unknown, one of the mesh's own elements at its node."""
        return np.asarray(self.nodes.element[self.node_of])

    @functools.cached_property
    def places(self) -> Array:
        """(unknowns, dimension)."""
        of_pieces = with_order(self.geometry.own_nodes, self.degree).reshape(-1, self.geometry.mesh.dimension)
        return np.asarray(of_pieces[self.nodes.piece[self.node_of]])

    @functools.cached_property
    def areas(self) -> Array:
        """Each unknown's share of the chords of the mesh's own elements. A linear function's is its integral."""
        node = self.nodes.own_table
        shares = np.broadcast_to(measures(self.geometry.own_corners)[:, None] / node.shape[1], node.shape)
        return np.bincount(node[node != NONE], shares[node != NONE], self.nodes.own)[self.node_of]

    @functools.cached_property
    def zones(self) -> Zones:
        return zones_of(self.geometry, self.nodes.own_table, self.second, self.is_slope)


def _tests_of(geometry: Geometry) -> dict[str, Array]:
    """Which equation each element has. In a mirror, one whose velocity is given has none: its field is known."""
    is_wet = geometry.front != SOLID
    has_given_pressure = geometry.having(*DIRICHLET)
    is_sheet = is_wet & ~geometry.closed & ~geometry.lying
    yields_in_mirror = is_wet & geometry.lying & geometry.having(*DIRICHLET, *ADMITTING)
    return {
        COMBINED: is_wet & geometry.closed,
        SLOPE: is_sheet & ~has_given_pressure,
        VALUE: (is_sheet & has_given_pressure) | yields_in_mirror,
    }


def _only(elements: Array, keys: Array) -> Array:
    return np.where(elements[:, None], keys, NONE)


class _Keys:
    """Whole numbers for the nodes of the unfolded mesh's elements, which are equal where a function is continuous."""

    def __init__(self, geometry: Geometry, degree: int, tests: dict[str, Array]) -> None:
        self._geometry = geometry
        self._degree = degree
        self._group = geometry.groups.of_element[geometry.parent]

        # A piece is a shell; but a shell's soft sheets are another, and in a mirror each group is one.
        shell_count = geometry.shell.max() + 1
        is_soft_sheet = tests[VALUE] & ~geometry.lying
        piece = np.where(is_soft_sheet, shell_count + geometry.shell, geometry.shell)
        piece = np.where(geometry.lying, 2 * shell_count + self._group, piece)

        table, size = numbering(geometry.cells, len(geometry.vertices), degree)
        self._count = (piece.max() + 1) * size
        self.of_nodes = piece[:, None] * size + table
        self._drop_rims(np.flatnonzero(tests[SLOPE]))

    def _drop_rims(self, hard_sheets: Array) -> None:
        """The jump across a hard sheet vanishes at its rim."""
        if not len(hard_sheets):
            return
        keys = self.of_nodes[hard_sheets]
        corner_count = self._geometry.mesh.dimension
        _, cells = np.unique(keys[:, :corner_count], return_inverse=True)
        facets = facets_of(cells.reshape(-1, corner_count))
        is_open = facets.uses[facets.of_element] == 1
        is_on_rim = np.isin(keys, on_facets(keys, corner_count, self._degree)[is_open])
        self.of_nodes[hard_sheets] = np.where(is_on_rim, NONE, keys)

        geometry = self._geometry
        shells = geometry.shell[hard_sheets]
        all_rim = np.setdiff1d(shells, shells[~is_on_rim.all(axis=1)])
        if len(all_rim):
            raise InputError(
                f"The hard sheet near {geometry.place_of(int((geometry.shell == all_rim[0]).argmax()))} has all its "
                "vertices on its rim, so it would let sound through. Refine it, with mesh.refined(max_edge)."
            )

    def of_slopes(self, uneven: frozenset[int]) -> Array:
        """An unknown q is continuous. A given one may jump between groups, and at a soft mirror."""
        geometry = self._geometry
        mirrors = geometry.mirrors
        apart = 1 + self._group * len(mirrors.images) + (geometry.image & mirrors.soft)
        is_unknown = geometry.having(*DIRICHLET, FLUID)
        keys = np.where(is_unknown[:, None], self.of_nodes, self.of_nodes + apart[:, None] * self._count)

        # If it is given element by element, it may jump at every edge.
        one_for_each_node = keys.max() + 1 + np.arange(keys.size).reshape(keys.shape)
        return np.asarray(np.where(np.isin(self._group, list(uneven))[:, None], one_for_each_node, keys))
