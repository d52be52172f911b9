"""The unknowns and the equations of a model, and the blocks of its matrix.

Every function is continuous and linear on a patch. A node is a vertex of a patch, with one unknown and one equation:
the pressure p where that is free, or else its normal derivative q. On a hard sheet p stands for its jump, and on a soft
one q does. A node between two fluids has both, and an equation in each.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from dh2._arrays import Array, lengths_of, unique_rows
from dh2._build.problem import Selection
from dh2._errors import InputError
from dh2._mesh.geometry import scaled_normals
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2._mesh.topology import facets_of
from dh2.acoustics._boundary import ADMITTING, DIRICHLET, FLUID, HARD
from dh2.acoustics._coupling import Coupling
from dh2.acoustics._geometry import SOLID, Geometry

# What an equation tests: Burton and Miller's sum on closed bodies, ∂/∂n on hard sheets, and else the value.
COMBINED, SLOPE, VALUE = "combined", "slope", "value"
DOUBLE, SINGLE = "double", "single"  # the layers, of p and of q


def _mesh(vertices: Array, cells: Array) -> Mesh:
    return Mesh._trusted(vertices, cells, np.zeros(len(cells), np.int64), Parts.of(), {})


class Hats:
    """A function for each distinct key, but for those that a soft mirror makes vanish. Keys are over the unfolded
    mesh's corners, with -1 for none. The first `own` functions reach the mesh's own elements."""

    def __init__(self, geometry: Geometry, keys: Array) -> None:
        self._geometry, width, at = geometry, keys.shape[1], np.flatnonzero(keys >= 0)
        _, first, label = np.unique(keys.ravel()[at], return_index=True, return_inverse=True)
        signs, uses = geometry.mirrors.signs[geometry.image[at // width]], np.bincount(label)
        kept = np.flatnonzero(np.abs(np.bincount(label, signs)) == uses)
        kept, number = kept[np.argsort(first[kept])], np.full(len(first), -1)
        number[kept], self.table, first = np.arange(len(kept)), np.full(keys.shape, -1), first[kept]
        self.table.flat[at], self.size = number[label], len(kept)
        element, corner = np.divmod(at[first], width)
        self.own, self.sign = int((element < geometry.count).sum()), signs[first]
        self.corner = geometry.parent[element] * width + corner  # of the mesh's own, where each has its value
        self._vertex, mine = geometry.cells[element, corner], self.table[: geometry.count]
        self.copies = uses[kept[: self.own]] // np.bincount(mine[mine >= 0], minlength=self.own)  # of its own share

    def mesh(self, domain: int, own: bool = False, origin: Array | float = 0.0) -> Mesh:
        """The elements that bear them, or the own ones, facing the domain. Its first vertices are their functions'."""
        geometry, size = self._geometry, self.own if own else self.size
        chosen = np.flatnonzero((self.table[: geometry.count if own else None] >= 0).any(axis=1))
        table, cells = (geometry.oriented(each, chosen, domain) for each in (self.table, geometry.cells))
        others, table[table < 0] = (found := np.unique(cells[table < 0], return_inverse=True))[0], size + found[1]
        return _mesh(geometry.vertices[np.concatenate([self._vertex[:size], others])] - origin, table)

    @functools.cached_property
    def areas_by_body(self) -> "csr_array[np.float64]":
        """(bodies, functions): the integral of each function, in the row of its body."""
        geometry = self._geometry
        element, corner = np.nonzero(self.table >= 0)
        measures = lengths_of(scaled_normals(geometry.vertices[geometry.cells[element]]))
        _, body = np.unique(geometry.patch[element], return_inverse=True)
        return coo_array((measures / geometry.mesh.dimension, (body, self.table[element, corner]))).tocsr()


class Family(NamedTuple):
    """Equations that have one form."""

    domain: int
    test: str
    size_class: int


class Block(NamedTuple):
    family: Family  # of its rows
    layer: str  # of its columns, in the same domain

    @property
    def domain(self) -> int:
        return self.family.domain


@dataclass(frozen=True)
class Rows:
    hats: Hats
    equations: Array  # of its own functions


class Zones(NamedTuple):
    """A zone is the unknown values of p, or those of q, on one body or sheet, or on one named part of the mesh."""

    means: "csr_array[np.float64]"  # (zones, unknowns): each row takes the mean over its zone
    smallest: Array  # for each unknown, the zone with the fewest unknowns that it lies in


class Unknowns:
    """`p` and `q` have the unknown at each corner of the mesh's own elements, or -1."""

    def __init__(self, geometry: Geometry, uneven: frozenset[int]) -> None:
        self.geometry = g = geometry
        self.coupling = Coupling(geometry)
        wet, given, count = g.front != SOLID, g.having(*DIRICHLET), len(g.vertices)
        group, patches = g.groups.of_element[g.parent], g.patch.max() + 1
        thin = wet & ~g.closed & ~g.lying
        self.tests = {
            COMBINED: wet & g.closed,
            SLOPE: thin & ~given,
            VALUE: (thin & given) | (wet & g.lying & g.having(*DIRICHLET, *ADMITTING)),
        }
        piece = np.where(g.lying, 2 * patches + group, g.patch + patches * (thin & given))
        keys = self._without_rims(piece[:, None] * count + g.cells)
        self.nodes = Hats(g, np.where(np.any(list(self.tests.values()), axis=0)[:, None], keys, -1))
        node, mine = self.nodes.table[: g.count], slice(g.count)
        self.fixed, self.paired = (
            np.isin(np.arange(self.nodes.own), node[each[mine]]) for each in (given, g.having(FLUID))
        )
        self.second = np.where(self.paired, self.nodes.own + np.cumsum(self.paired) - 1, -1)  # q, between two fluids
        self.size = self.nodes.own + int(self.paired.sum())
        self.p = np.where(np.append(self.fixed, True)[node], -1, node)
        self.q = np.select(
            [each[mine, None] for each in (given, g.having(FLUID), g.having(*ADMITTING))],
            [node, np.append(self.second, -1)[node], self.p],
            -1,
        )
        # A given q may jump between groups, at a soft mirror, and if it is given by element at every edge.
        apart = 1 + group * len(g.mirrors.images) + (g.image & g.mirrors.soft)
        of_q = np.where(g.having(*DIRICHLET, FLUID)[:, None], keys, keys + apart[:, None] * (piece.max() + 1) * count)
        of_q = np.where(
            np.isin(group, list(uneven))[:, None], of_q.max() + 1 + np.arange(keys.size).reshape(keys.shape), of_q
        )
        self._keys = {DOUBLE: (keys, self.tests[COMBINED] | self.tests[SLOPE]), SINGLE: (of_q, wet & ~g.having(HARD))}
        self.rows, self.layers = dict(self._rows(keys)), dict(self._layers())
        self.blocks = [
            Block(each, layer) for each in self.rows for domain, layer in self.layers if domain == each.domain
        ]
        self._selections: dict[Block, tuple[Mesh, Selection]] = {}

    def _without_rims(self, keys: Array) -> Array:
        """The jump across a hard sheet vanishes at its rim."""
        g, sheets = self.geometry, np.flatnonzero(self.tests[SLOPE])
        if len(sheets):
            distinct, cells = np.unique(keys[sheets], return_inverse=True)
            facets = facets_of(cells.reshape(len(sheets), -1))
            keys[sheets] = np.where(
                np.isin(keys[sheets], distinct[facets.vertices[facets.uses == 1]]), -1, keys[sheets]
            )
            if len(bare := np.setdiff1d(g.patch[sheets], g.patch[sheets][(keys[sheets] >= 0).any(axis=1)])):
                raise InputError(
                    f"The hard sheet near {g._place(int((g.patch == bare[0]).argmax()))} has all its vertices "
                    f"on its rim, "
                    "so it would let sound through. Refine it, with mesh.refined(max_edge)."
                )
        return keys

    def _hats(self, domain: int, keys: Array, chosen: Array) -> Hats:
        g = self.geometry
        return Hats(g, np.where((chosen & ((g.front == domain) | (g.back == domain)))[:, None], keys, -1))

    def _rows(self, keys: Array) -> Iterator[tuple[Family, Rows]]:
        domains = range(len(self.geometry.domains))
        size_classes = range(len(self.coupling.sizes))
        for family in itertools.starmap(Family, itertools.product(domains, self.tests, size_classes)):
            chosen = self.tests[family.test] & (self.coupling.size_class == family.size_class)
            if chosen.any() and (hats := self._hats(family.domain, keys, chosen)).size:
                corner = hats.corner[: hats.own]
                node = self.nodes.table.flat[corner]
                yield family, Rows(hats, np.where(self.behind(family.domain, corner), self.second[node], node))

    def _layers(self) -> Iterator[tuple[tuple[int, str], Hats]]:
        for domain in range(len(self.geometry.domains)):
            for layer, (keys, chosen) in self._keys.items():
                if chosen.any() and (hats := self._hats(domain, keys, chosen)).size:
                    yield (domain, layer), hats

    def behind(self, domain: int, corners: Array) -> Array:
        """Whether the domain is within the body that these corners are on."""
        return np.asarray(self.geometry.front[corners // self.geometry.mesh.dimension] != domain)

    def selection(self, block: Block) -> tuple[Mesh, Selection]:
        """What a block is built on. Only the rows of the mesh's own functions are wanted."""
        if block not in self._selections:
            rows = self.rows[block.family].hats
            columns = self.layers[block.domain, block.layer]
            is_square = np.array_equal(rows.table, columns.table)
            of_rows = columns.table if is_square else np.where(rows.table < rows.own, rows.table, -1)
            groups = self.zones.smallest[self.rows[block.family].equations]
            self._selections[block] = self._selected(block.domain, Selection(of_rows, columns.table, rows.own, groups))
        return self._selections[block]

    def between_layers(self, domain: int, of_rows: str, of_columns: str) -> tuple[Mesh, Selection]:
        """What an operator from one layer's functions to another's is built on, images and all."""
        rows = self.layers[domain, of_rows]
        bodies = np.asarray(rows.areas_by_body.argmax(axis=0)).ravel()
        return self._selected(domain, Selection(rows.table, self.layers[domain, of_columns].table, rows.size, bodies))

    def _selected(self, domain: int, whole: Selection) -> tuple[Mesh, Selection]:
        """From tables over the unfolded mesh: the elements that they use, facing the domain, and their own tables."""
        geometry = self.geometry
        chosen = np.flatnonzero(((whole.rows >= 0) | (whole.columns >= 0)).any(axis=1))
        rows = geometry.oriented(whole.rows, chosen, domain)
        columns = rows if whole.columns is whole.rows else geometry.oriented(whole.columns, chosen, domain)
        mesh = _mesh(geometry.vertices, geometry.oriented(geometry.cells, chosen, domain))
        return mesh, replace(whole, rows=rows, columns=columns)

    @functools.cached_property
    def corners(self) -> Array:
        """(own elements, corners, dimension)."""
        return np.asarray(self.geometry.vertices[self.geometry.cells[: self.geometry.count]])

    @functools.cached_property
    def node_of(self) -> Array:
        """The node of each unknown, and of the equation with its number."""
        return np.concatenate([np.arange(self.nodes.own), np.flatnonzero(self.paired)])

    @functools.cached_property
    def is_slope(self) -> Array:
        """Which unknowns are values of q."""
        return np.concatenate([self.fixed, np.ones(self.size - self.nodes.own, bool)])

    @functools.cached_property
    def is_hypersingular(self) -> Array:
        """Which equations have the operator W on an unknown of their own node."""
        return np.asarray(~self.fixed[self.node_of] & ~self.tests[VALUE][self.elements])

    @functools.cached_property
    def elements(self) -> Array:
        """For each unknown, one of the mesh's own elements at its node."""
        return np.asarray(self.nodes.corner[self.node_of] // self.geometry.mesh.dimension)

    @functools.cached_property
    def places(self) -> Array:
        """(unknowns, dimension)."""
        return np.asarray(self.corners.reshape(-1, self.geometry.mesh.dimension)[self.nodes.corner[self.node_of]])

    @functools.cached_property
    def areas(self) -> Array:
        """The integral of each unknown's function over the mesh's own elements."""
        table = self.nodes.table[: self.geometry.count]
        shares = np.broadcast_to(lengths_of(scaled_normals(self.corners))[:, None] / table.shape[1], table.shape)
        return np.bincount(table[table >= 0], shares[table >= 0], self.nodes.own)[self.node_of]

    @functools.cached_property
    def zones(self) -> Zones:
        geometry = self.geometry
        parts = geometry.mesh.parts
        part = np.repeat(np.arange(len(parts.starts) - 1), np.diff(parts.starts))
        body = geometry.patch[: geometry.count] + 1  # patches of a mirror are one body, with the number 0
        surface = np.concatenate([body, body.max() + 1 + part])
        element = np.concatenate([np.arange(geometry.count), parts.members])

        node = self.nodes.table[element]
        surface = np.broadcast_to(surface[:, None], node.shape)[node >= 0]
        node = node[node >= 0]
        is_paired = self.paired[node]
        unknown = np.concatenate([node, self.second[node[is_paired]]])
        label = 2 * np.concatenate([surface, surface[is_paired]]) + self.is_slope[unknown]

        pairs, _ = unique_rows(np.column_stack([label, unknown]))
        _, zone, counts = np.unique(pairs[:, 0], return_inverse=True, return_counts=True)
        unknown = pairs[:, 1]
        means = coo_array((1 / counts[zone], (zone, unknown)), shape=(len(counts), self.size)).tocsr()

        descending = np.argsort(-counts[zone], kind="stable")
        smallest = np.zeros(self.size, np.int64)
        smallest[unknown[descending]] = zone[descending]  # the last one written stays
        return Zones(means, smallest)
