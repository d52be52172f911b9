"""A model's surfaces with their fluids: which domain each side of each element faces, and what it does there.

A domain is what has one representation formula: a region of fluid with its images, and any that are joined to it.
Domain 0 is the outside, or in an interior model the largest room. A sheet has one domain on both sides.
"""

import functools
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups, lengths_of, unique_rows
from dh2._element import geometry as element_geometry
from dh2._element.flat.geometry import edge_lengths
from dh2._mesh.orientation import flipped
from dh2._mesh.sides import BACK, FRONT, Links
from dh2._mesh.spaces import OUTSIDE
from dh2._mesh.topology import components, facets_of
from dh2.acoustics._model.boundary import CONTINUOUS, DRIVEN, FLUID, HARD, MEDIUM, OPEN, TRANSMITTING, Groups
from dh2.acoustics._model.filling import SOLID
from dh2.acoustics._model.regions import WALL, Regions

_SLACK = 1.1  # sags: points are often put on the chords, or on the true surface that the elements stand for


class Domain(NamedTuple):
    fluid: int
    recess: int  # the bit of the mirror that it lies behind, or 0


class Room(NamedTuple):
    """A bounded domain that has walls."""

    domain: int
    fluid: int
    size: float
    is_sealed: bool
    slenderness: float  # the measure of a sphere round it, over its walls'


class Geometry:
    """Arrays are over the unfolded mesh's elements, whose first `count` are the mesh's own, or over their two sides.

    Attributes
    ----------
    vertices, cells, nodes, parent, image, in_mirror : as `Regions` has them
    fluids, domain_of_region : for each region, or SOLID
    domain : (elements, 2), or SOLID
    group, kind : (elements, 2) its condition. One that would let sound through to a solid has the kind HARD.
    is_active : (elements, 2) whether it bears on a field, as a mirror's own wall and an opening in one fluid do not
    is_sheet : (elements,) whether both sides are active in one domain
    shown : (elements,) the side that stands for it: that in a fluid, or else the outer, or else the prevailing one
    links : between the sides that face a fluid
    body : (elements, 2) a number for each set of linked sides; 0 in mirrors and in solids
    body_boxes : (bodies, 2, dimension); for number 0, that of the largest
    size : of the largest body
    slack : for each own element, how far within a solid a point may lie, and still be meant to be on it
    """

    def __init__(self, regions: Regions, conditions: Groups, fluids: Array, slack: Array | float = 0.0) -> None:
        self.regions = regions
        self.mesh = regions.mesh
        self.mirrors = regions.mirrors
        self.groups = conditions
        self.fluids = fluids
        self.interior = bool(fluids[OUTSIDE] == SOLID)
        self.count = regions.count
        self.vertices = regions.vertices
        self.cells = regions.cells
        self.nodes = regions.nodes
        self.parent = regions.parent
        self.image = regions.image
        self.in_mirror = regions.in_mirror
        self.slack: Array = np.maximum(_SLACK * element_geometry.sags(self.own_nodes), slack)

        self.group = conditions.of_side[self.parent]
        is_wet = fluids[regions.of_side] != SOLID
        self.kind = conditions.kinds[self.group]
        self.kind[np.isin(self.kind, TRANSMITTING) & ~is_wet[:, ::-1]] = HARD

        self.domains, self.domain_of_region = self._domains()
        self.domain = self.domain_of_region[regions.of_side]
        is_in_one_domain = self.domain[:, FRONT] == self.domain[:, BACK]
        is_void = is_in_one_domain & self.having(*CONTINUOUS)[:, FRONT]
        is_the_mirror = self.in_mirror & (self.having(HARD) | (regions.lying & self.mirrors.soft > 0)[:, None])
        self.is_active = is_wet & ~is_void[:, None] & ~is_the_mirror
        self.is_sheet = is_in_one_domain & self.is_active[:, FRONT]
        self.shown = self._shown_sides(is_wet[: self.count])[self.parent]

        self.links = self._links(is_wet, np.flatnonzero(is_void))
        self._find_bodies(is_wet)

    def _domains(self) -> tuple[list[Domain], Array]:
        regions = self.regions
        count = len(self.fluids)
        is_opening = (
            self.having(OPEN)[:, FRONT] & (regions.lying == 0) & (np.ptp(self.fluids[regions.of_side], axis=1) == 0)
        )
        of_twins = np.column_stack([np.arange(count), np.unique(regions.twins, return_index=True)[1][regions.twins]])
        label = components(count, np.concatenate([of_twins, regions.of_side[is_opening], self._like_bodies()]))

        # The medium comes first, and then the larger before the smaller.
        wet = np.flatnonzero(self.fluids != SOLID)
        wet = wet[np.lexsort((-regions.volumes[wet], self.fluids[wet] != MEDIUM))]
        firsts = wet[np.sort(np.unique(label[wet], return_index=True)[1])]
        number = np.full(count, SOLID)
        number[label[firsts]] = np.arange(len(firsts))
        return [Domain(int(self.fluids[each]), int(regions.recess[each])) for each in firsts], number[label]

    def _like_bodies(self) -> Array:
        """Pairs of regions that share a domain to save blocks, as a cloud's bubbles do: lone bodies of one fluid."""
        regions = self.regions
        of_side = regions.of_side
        is_inner = regions.around[of_side] == of_side[:, ::-1]
        is_outer = regions.around[of_side[:, ::-1]] == of_side
        is_of_another_kind = ~(is_outer | is_inner & self.having(FLUID)) & (of_side != of_side[:, ::-1])
        lone = np.setdiff1d(of_side[is_inner], [OUTSIDE, WALL, *np.unique(of_side[is_of_another_kind])])
        traits = self.fluids[lone], self.fluids[regions.around[lone]], regions.depth[lone], regions.recess[lone]
        _, likeness = unique_rows(np.column_stack(traits))
        return np.column_stack([lone, lone[np.unique(likeness, return_index=True)[1]][likeness]])

    def _shown_sides(self, is_wet: Array) -> Array:
        """Of the own elements."""
        regions = self.regions
        depth = np.where(is_wet, regions.depth[regions.of_side[: self.count]], np.iinfo(np.int64).max)
        depth[is_wet & self.in_mirror[: self.count]] = -1
        is_level = (depth[:, FRONT] == depth[:, BACK]) | self.is_sheet[: self.count]
        return np.where(is_level, regions.prevailing[: self.count], depth.argmin(axis=1))

    def _links(self, is_wet: Array, voids: Array) -> Links:
        standing = self.regions.links()
        element, corner = np.indices((len(voids), self.mesh.dimension)).reshape(2, -1)
        through_voids = Links(2 * voids[element, None] + [FRONT, BACK], np.column_stack([corner, corner]))
        links = Links.joined(standing, through_voids, self._links_in_mirrors())
        return links.where(is_wet.ravel()[links.sides].all(axis=1))

    def _links_in_mirrors(self) -> Links:
        """Between sides with one condition, wherever nothing stands on the mirror between them."""
        if not (self.in_mirror & self.is_active).any():
            return Links(*np.zeros((2, 0, 2), np.int64))
        elements, corners = np.divmod(facets_of(self.cells).sides, self.mesh.dimension)
        sides = 2 * elements + self.in_mirror[elements, BACK]
        lying = self.regions.lying[elements]
        is_linked = (lying[:, 0] > 0) & (lying[:, 0] == lying[:, 1]) & (np.ptp(self.group.ravel()[sides], axis=1) == 0)
        return Links(sides, corners).where(is_linked)

    def _find_bodies(self, is_wet: Array) -> None:
        label = components(is_wet.size, self.links.sides)
        standing = np.flatnonzero(is_wet & ~self.in_mirror)
        self.body = np.zeros(is_wet.shape, np.int64)
        self.body.flat[standing] = 1 + np.unique(label[standing], return_inverse=True)[1]

        lows = self.nodes.min(axis=1)
        highs = self.nodes.max(axis=1)
        boxes = [np.array([lows.min(axis=0), highs.max(axis=0)])]
        for _, at in groups(self.body.flat[standing]):
            elements = standing[at] // 2
            boxes.append(np.array([lows[elements].min(axis=0), highs[elements].max(axis=0)]))
        self.body_boxes = np.array(boxes)
        if len(standing):
            self.body_boxes[0] = boxes[1 + np.ptp(boxes[1:], axis=1).max(axis=1).argmax()]
        self.body_sizes: Array = np.ptp(self.body_boxes, axis=1).max(axis=1)
        self.size = float(self.body_sizes[0])

    def having(self, *kinds: int) -> Array:
        """(elements, 2): which sides have a condition of these kinds."""
        return np.asarray(np.isin(np.arange(FLUID + 1), kinds)[self.kind])

    def acting(self, *kinds: int) -> Array:
        """The same, of the active ones."""
        return np.asarray(self.having(*kinds) & self.is_active)

    @functools.cached_property
    def is_shown(self) -> Array:
        """(elements, 2)."""
        return np.asarray(self.shown[:, None] == [FRONT, BACK])

    @functools.cached_property
    def is_driven(self) -> bool:
        return bool(self.having(*DRIVEN).any())

    @functools.cached_property
    def lone_bodies(self) -> set[int]:
        """The domains that only openings to domain 0 bound, from outside, and whose surfaces meet no other."""
        is_skin = self.acting(*CONTINUOUS) & self.is_shown & (self.domain == 0) & ~self.in_mirror
        is_skin &= ~np.isin(self.body, self.body[self.is_active & ~is_skin])
        of_skins = unique_rows(np.column_stack([self.body[is_skin], self.domain[:, ::-1][is_skin]]))[0]
        shared = of_skins[np.bincount(of_skins[:, 0])[of_skins[:, 0]] > 1, 1]
        is_other_wall = (self.is_active | ~self.in_mirror) & ~is_skin[:, ::-1]
        return set(of_skins[:, 1].tolist()) - {*shared.tolist(), *self.domain[is_other_wall].tolist()}

    @functools.cached_property
    def baffles(self) -> int:
        """The bits of the mirrors that are surely walls, and no planes of symmetry."""
        with_sources = self.regions.lying[(self.in_mirror & self.acting(*DRIVEN)).any(axis=1)]
        with_a_side = sum(1 << bit for bit, plane in enumerate(self.mirrors.planes) if plane.fluid)
        return int(np.bitwise_or.reduce(with_sources, initial=with_a_side))

    @functools.cached_property
    def rooms(self) -> list[Room]:
        stands = self.is_active & ~self.in_mirror
        of_side = self.regions.of_side
        is_round_a_body = self.regions.around[of_side[:, ::-1]] == of_side
        openings = stands & self.having(*TRANSMITTING) & ~is_round_a_body & ~self.is_sheet[:, None]
        is_open = np.bincount(self.domain[openings], minlength=len(self.domains)) > 0
        rooms = []
        for domain in np.unique(self.domain[stands & ~self.having(*CONTINUOUS)]).tolist():
            own = stands & (self.domain == domain)
            if domain or self.interior:
                size = float(self.body_sizes[self.body[own]].max())
                slenderness = self._slenderness(self.domain == domain)
                rooms.append(Room(domain, self.domains[domain].fluid, size, not is_open[domain], slenderness))
        return rooms

    def _slenderness(self, sides: Array) -> float:
        nodes = self.nodes[np.nonzero(sides)[0]]
        middle = (nodes.min(axis=(0, 1)) + nodes.max(axis=(0, 1))) / 2
        diameter = 2 * float(np.linalg.norm(nodes - middle, axis=2).max())
        return float(np.pi * diameter ** (self.mesh.dimension - 1) / element_geometry.measures(nodes).sum())

    def facing(self, rows: Array, sides: Array) -> Array:
        """A row over the nodes for each side, in the order that makes its element's normal point to that side."""
        return flipped(rows, self.regions.turned[sides // 2] ^ (sides % 2 == BACK), self.mesh.dimension)

    def own_sides(self, chosen: Array) -> Array:
        """The numbers of those of the own elements that an (elements, 2) mask chooses."""
        return np.flatnonzero(chosen[: self.count])

    @property
    def own_nodes(self) -> Array:
        """(own elements, nodes of each, dimension)."""
        return self.nodes[: self.count]

    @property
    def own_corners(self) -> Array:
        return element_geometry.corners_of(self.own_nodes)

    @functools.cached_property
    def longest_edges(self) -> list[float]:
        """Of each domain's active sides."""
        sides = self.own_sides(self.is_active)
        longest = np.zeros(len(self.domains))
        np.maximum.at(longest, self.domain.flat[sides], edge_lengths(self.own_corners).max(axis=1)[sides // 2])
        return [float(each) for each in longest]

    @functools.cached_property
    def diameter(self) -> float:
        """No less than that of the mesh with its images."""
        points = self.nodes.reshape(-1, self.mesh.dimension)
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        return float(min(lengths_of(np.ptp(points, axis=0)), 2 * lengths_of(points - middle).max()))
