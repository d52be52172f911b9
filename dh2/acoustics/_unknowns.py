"""The unknowns and the equations of a model, and the blocks of its matrix.

Every function is continuous and linear on a patch. A node is a vertex of a patch, with one unknown and one equation:
the pressure p where that is free, or else its normal derivative q. On a hard sheet p stands for its jump, and on a soft
one q does. A node between two fluids has both, and an equation in each.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._build.problem import Selection
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2._mesh.topology import facets_of
from dh2.acoustics._boundary import ADMITTING, DIRICHLET, FLUID, HARD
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

    def mesh(self, domain: int, own: bool = False) -> Mesh:
        """The elements that bear them, or the own ones, facing the domain. Its first vertices are their functions'."""
        geometry, size = self._geometry, self.own if own else self.size
        chosen = np.flatnonzero((self.table[: geometry.count if own else None] >= 0).any(axis=1))
        table, cells = (geometry.oriented(each, chosen, domain) for each in (self.table, geometry.cells))
        others, table[table < 0] = (found := np.unique(cells[table < 0], return_inverse=True))[0], size + found[1]
        return _mesh(geometry.vertices[np.concatenate([self._vertex[:size], others])], table)


class Block(NamedTuple):
    domain: int
    test: str
    layer: str


@dataclass(frozen=True)
class Rows:
    hats: Hats
    equations: Array  # of its own functions


class Unknowns:
    """`p` and `q` have the unknown at each corner of the mesh's own elements, or -1."""

    def __init__(self, geometry: Geometry, uneven: frozenset[int]) -> None:
        self.geometry = g = geometry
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
        self.blocks = [Block(d, test, layer) for d, test in self.rows for e, layer in self.layers if d == e]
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

    def _rows(self, keys: Array) -> Iterator[tuple[tuple[int, str], Rows]]:
        for domain in range(len(self.geometry.domains)):
            for test, chosen in self.tests.items():
                if chosen.any() and (hats := self._hats(domain, keys, chosen)).size:
                    corner = hats.corner[: hats.own]
                    node, inside = self.nodes.table.flat[corner], self.behind(domain, corner)
                    yield (domain, test), Rows(hats, np.where(inside, self.second[node], node))

    def _layers(self) -> Iterator[tuple[tuple[int, str], Hats]]:
        for domain in range(len(self.geometry.domains)):
            for layer, (keys, chosen) in self._keys.items():
                if chosen.any() and (hats := self._hats(domain, keys, chosen)).size:
                    yield (domain, layer), hats

    def behind(self, domain: int, corners: Array) -> Array:
        """Whether the domain is within the body that these corners are on."""
        return np.asarray(self.geometry.front[corners // self.geometry.mesh.dimension] != domain)

    def selection(self, block: Block) -> tuple[Mesh, Selection]:
        if block not in self._selections:
            g, rows, columns = (
                self.geometry,
                self.rows[block.domain, block.test].hats,
                self.layers[block.domain, block.layer],
            )
            same = np.array_equal(rows.table, columns.table)
            wanted = rows.table if same else np.where(rows.table < rows.own, rows.table, -1)
            chosen = np.flatnonzero(((wanted >= 0) | (columns.table >= 0)).any(axis=1))
            cells, of_rows, of_columns = (
                g.oriented(each, chosen, block.domain) for each in (g.cells, wanted, columns.table)
            )
            self._selections[block] = (
                _mesh(g.vertices, cells),
                Selection(of_rows, of_rows if same else of_columns, rows.own),
            )
        return self._selections[block]

    @functools.cached_property
    def corners(self) -> Array:
        """(own elements, corners, dimension)."""
        return np.asarray(self.geometry.vertices[self.geometry.cells[: self.geometry.count]])
