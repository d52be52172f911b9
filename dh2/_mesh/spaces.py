"""The spaces into which surfaces divide all space, and which of them a point lies in.

Linked sides form a wall. Of the walls of one connected piece of mesh, one is its skin, and each other encloses a space.
Space 0 is the unbounded one.
"""

import functools
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups, lengths_of
from dh2._element import geometry
from dh2._element.flat.geometry import winding
from dh2._element.rules import WEIGHT, element_rule
from dh2._element.shape_functions import reference_nodes, tiles
from dh2._mesh.nearest import Feet, Nearest
from dh2._mesh.orientation import flipped, shells_of
from dh2._mesh.sides import BACK, FRONT, links_of
from dh2._mesh.topology import components, facets_of

OUTSIDE = 0

_ON_THE_NORMAL = 1e-6  # of a point's distance: by how much it may miss the line along its foot's normal


class Found(NamedTuple):
    """For each point."""

    space: Array
    feet: Feet  # whose normals and heights are towards the side `Spaces.prevailing` of their elements


class Spaces:
    """`turned` says of each element whether the order of its corners gives a normal that points to its back.

    Attributes
    ----------
    facets, links
    shell : of each element: the piece of surface that edges without a junction connect
    prevailing : of each element: the side that goes on into the fronts of most of its shell
    of_side : (elements, 2) the space that each side faces
    volumes : of each space, without what lies within it; infinite outside
    around : for each space, the one round the piece of mesh that encloses it
    """

    def __init__(self, vertices: Array, cells: Array, nodes: Array, turned: Array) -> None:
        self._vertices = vertices
        self._cells = cells
        self._nodes = nodes
        self._turned = turned
        self.facets = facets_of(cells)
        self.links = links_of(cells, nodes, turned, self.facets)
        self._find_shells()

        wall = components(2 * len(cells), self.links.sides).reshape(-1, 2)
        piece_of_wall = components(int(wall.max()) + 1, wall)
        _, first_elements = np.unique(piece_of_wall[wall[:, FRONT]], return_index=True)
        held = self._held_by(wall, origins=nodes[first_elements[piece_of_wall[wall[:, FRONT]]], 0])

        skins = np.zeros(len(first_elements), np.int64)
        ascending = np.argsort(held, kind="stable")
        skins[piece_of_wall[ascending]] = ascending  # the last one written stays
        enclosing = ascending[~np.isin(ascending, skins)]  # the largest space first

        space_of_wall = np.zeros(len(held), np.int64)
        space_of_wall[enclosing] = 1 + np.arange(len(enclosing))
        round_pieces = self._round_pieces(space_of_wall[wall], piece_of_wall[enclosing], first_elements)
        space_of_wall[skins] = round_pieces
        self.of_side: Array = space_of_wall[wall]
        self.around: Array = np.append(OUTSIDE, round_pieces[piece_of_wall[enclosing]])
        self.volumes: Array = -np.bincount(space_of_wall, held)
        self.volumes[OUTSIDE] = np.inf

    def _find_shells(self) -> None:
        shells = shells_of(self.facets)
        self.shell = shells.of_element
        is_against = shells.against ^ self._turned
        most_are_against = np.bincount(self.shell, np.where(is_against, 1, -1)) > 0
        self.prevailing = np.where(is_against ^ most_are_against[self.shell], BACK, FRONT)

    def _held_by(self, wall: Array, origins: Array) -> Array:
        """The volume behind each wall, which is negative if it faces inward. Each piece has an origin of its own."""
        nodes = self._nodes - origins[:, None]
        dimension = nodes.shape[2]
        rule = element_rule(dimension, max(dimension * (geometry.order_of(nodes) - 1) + 1, 1))
        moments = np.einsum("eqi,eqi->eq", geometry.positions(nodes, rule), geometry.scaled_normals(nodes, rule))
        behind_front = np.where(self._turned, -1, 1) * (moments @ rule[:, WEIGHT]) / dimension
        return np.bincount(wall.ravel(), np.outer(behind_front, [1, -1]).ravel())

    def _round_pieces(self, enclosed: Array, piece_of_space: Array, first_elements: Array) -> Array:
        """The space round each piece, from the space that each side encloses, or 0; and the piece of each of those."""
        around = np.full(len(first_elements), OUTSIDE)
        if len(first_elements) == 1:
            return around
        dimension = self._nodes.shape[2]
        of_tiles = tiles(geometry.order_of(self._nodes), dimension)
        probes = self._nodes[first_elements][:, of_tiles[0]].mean(axis=1)
        for space, sides in groups(enclosed.ravel())[1:]:
            corners = self._facing(self._nodes, sides)[:, of_tiles].reshape(-1, dimension, dimension)
            is_in_box = ((probes > corners.min(axis=(0, 1))) & (probes < corners.max(axis=(0, 1)))).all(axis=1)
            is_in_box[piece_of_space[space - 1]] = False
            for piece in np.flatnonzero(is_in_box).tolist():
                if winding(corners, probes[piece]).sum() < -0.5:
                    around[piece] = space  # a smaller one may follow
        return around

    def _facing(self, table: Array, sides: Array) -> Array:
        """The rows of a table over the elements' nodes, in the order that makes their normals point to these sides."""
        elements = sides // 2
        return flipped(table[elements], self._turned[elements] ^ (sides % 2 == BACK), self._cells.shape[1])

    def at(self, points: Array) -> Found:
        """A point on a surface is taken to lie on the side that its height says."""
        feet = self._nearest(points)
        space = self.of_side[feet.element, self.prevailing[feet.element] ^ (feet.height < 0)]

        # The side of one element does not tell which wedge round a junction a point lies in.
        astray = lengths_of(points - feet.foot - feet.height[:, None] * feet.normal)
        is_beside = astray > _ON_THE_NORMAL * np.abs(feet.height)
        doubtful = np.flatnonzero(self.touches_junction[feet.element] & is_beside & ~feet.on_surface)
        if len(doubtful):
            for each, nearest in self._spaces_at_junctions.items():
                space[doubtful[nearest(points[doubtful]).height > 0]] = each
        return Found(space, feet)

    def middles(self, elements: Array) -> Array:
        """A point of the surface in the middle of each."""
        return geometry.positions(self._nodes[elements], reference_nodes(0, self._cells.shape[1]))[:, 0]

    @functools.cached_property
    def touches_junction(self) -> Array:
        """Which elements have a corner at which three or more share a facet."""
        return np.asarray(np.isin(self._cells, self.facets.vertices[self.facets.uses > 2]).any(axis=1))

    @property
    def longest_edges(self) -> Array:
        return self._nearest.longest

    @functools.cached_property
    def _nearest(self) -> Nearest:
        """Each shell has vertices of its own there, so that its normals are not mixed with another's."""
        sides = 2 * np.arange(len(self._cells)) + self.prevailing
        return self._search_of(self._cells + len(self._vertices) * self.shell[:, None], sides)

    @functools.cached_property
    def _spaces_at_junctions(self) -> dict[int, Nearest]:
        """For each, the search of the closed surface that parts it from other spaces."""
        parts_spaces = self.of_side != self.of_side[:, ::-1]
        spaces = np.unique(self.of_side[parts_spaces & self.touches_junction[:, None]]).tolist()
        return {
            space: self._search_of(self._cells, np.flatnonzero(parts_spaces & (self.of_side == space)))
            for space in spaces
        }

    def _search_of(self, keys: Array, sides: Array) -> Nearest:
        """`keys` are numbers for the corners, which leave their vertices' when divided by the number of those."""
        distinct, cells = np.unique(self._facing(keys, sides), return_inverse=True)
        vertices = self._vertices[distinct % len(self._vertices)]
        return Nearest(vertices, cells.reshape(len(sides), -1), self._facing(self._nodes, sides))
