"""The regions into which a mesh and its mirrors divide space, and which of them each side of each element faces.

What lies before all mirrors is one sector, and what lies behind each is another. Sectors are unfolded each by itself,
since a recess takes the place of the images behind its mirror.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from dh2._arrays import Array, groups, unique_rows
from dh2._element import geometry
from dh2._element.flat.geometry import scaled_normals
from dh2._element.shape_functions import reference_nodes
from dh2._mesh.mesh import Mesh
from dh2._mesh.sides import BACK, FRONT, Links
from dh2._mesh.spaces import OUTSIDE, Spaces
from dh2._mesh.tables import place_of
from dh2._mesh.topology import components, facets_of
from dh2.acoustics._model.mirrors import Mirrors

WALL = 1  # the region behind the mirrors. Region OUTSIDE is the unbounded one before them.

_UNREACHED = 1 << 30  # the depth of a space that is closed within the wall


class Sector(NamedTuple):
    elements: Array  # of the unfolded mesh. Behind a mirror, they include those that lie in it.
    spaces: Spaces
    regions: Array  # that each of its spaces is


class Regions:
    """Arrays are over the unfolded mesh's elements, whose first `count` are the mesh's own.

    Attributes
    ----------
    vertices, cells, nodes, parent, image, lying, behind : as `Unfolded` has them
    turned : whether the order of its corners gives a normal that points to its back
    sectors : by the bit of the mirror that each lies behind, or 0
    of_side : (elements, 2) the region that each side faces
    in_mirror : (elements, 2) whether it lies in a mirror, and faces that one's fluid
    shell, prevailing : as `Spaces` has them; -1 and FRONT for an element that is in no sector

    For each region:
    volumes, around : as `Spaces` has them
    recess : the bit of the mirror that it lies behind, or 0
    depth : the fewest surfaces that part it from the outside
    twins : a label that it shares with its images
    """

    def __init__(self, mesh: Mesh, mirrors: Mirrors) -> None:
        self.mesh = mesh
        self.mirrors = mirrors
        self.count = len(mesh.elements)
        self.vertices, self.cells, self.nodes, self.parent, self.image, self.lying, self.behind = mirrors.unfolded(mesh)
        self.turned = mirrors.reversing[self.image]

        self.sectors: dict[int, Sector] = {}
        self.of_side = np.full((len(self.cells), 2), WALL)
        self.shell = np.full(len(self.cells), -1)
        self.prevailing = np.full(len(self.cells), FRONT)
        self.volumes = np.full(2, np.inf)
        self.around = np.array([OUTSIDE, WALL])
        self.recess = np.zeros(2, np.int64)
        bounds_a_recess = (self.lying & mirrors.recessed > 0) & (self.behind == 0)
        sector = np.where(self.lying == 0, self.behind, np.where(bounds_a_recess, self.lying, -1))
        for recess, elements in groups(sector):
            if recess >= 0:
                self._add_sector(recess, elements)

        self.in_mirror = np.zeros(self.of_side.shape, bool)
        if self.lying.any():
            self._face_the_fluid(np.flatnonzero(self.lying))
        self.depth = self._depths()
        self.twins = components(len(self.volumes), self._distinct_pairs(self.of_side, self.of_side[self.parent]))

    def _add_sector(self, recess: int, elements: Array) -> None:
        spaces = Spaces(self.vertices, self.cells[elements], self.nodes[elements], self.turned[elements])
        regions = len(self.volumes) - 1 + np.arange(len(spaces.volumes))
        regions[OUTSIDE] = WALL if recess else OUTSIDE
        self.sectors[recess] = Sector(elements, spaces, regions)

        self.of_side[elements] = regions[spaces.of_side]
        self.shell[elements] = self.shell.max() + 1 + spaces.shell
        self.prevailing[elements] = spaces.prevailing
        self.volumes = np.append(self.volumes, spaces.volumes[1:])
        self.around = np.append(self.around, regions[spaces.around[1:]])
        self.recess = np.append(self.recess, np.full(len(regions) - 1, recess))

    def _face_the_fluid(self, lying: Array) -> None:
        """Find the side of each of these elements that faces its mirror's fluid, and the region there."""
        towards_fluid = np.zeros((len(self.mirrors.images), self.mesh.dimension))
        for bit, (plane, sign) in enumerate(zip(self.mirrors.planes, self.mirrors.sides, strict=True)):
            towards_fluid[1 << bit, plane._index] = sign
        normals = scaled_normals(self.vertices[self.cells[self.parent[lying]]])
        side = np.where((normals * towards_fluid[self.lying[lying]]).sum(axis=1) > 0, FRONT, BACK)
        self.in_mirror[lying, side] = True
        for recess, at in groups(self.behind[lying]):
            self.of_side[lying[at], side[at]] = self._in_sector(recess, self.middles(lying[at]))

    def _depths(self) -> Array:
        pairs = self._distinct_pairs(*self.of_side.T)
        pairs = pairs[(pairs != WALL).all(axis=1)]
        graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(self.volumes),) * 2)
        depths = np.minimum(shortest_path(graph.tocsr(), directed=False, indices=OUTSIDE), _UNREACHED)
        depths[WALL] = 0
        return np.asarray(depths, np.int64)

    @staticmethod
    def _distinct_pairs(ones: Array, others: Array) -> Array:
        return unique_rows(np.column_stack([ones.ravel(), others.ravel()]))[0]

    def _in_sector(self, recess: int, points: Array) -> Array:
        if recess not in self.sectors:
            return np.full(len(points), WALL if recess else OUTSIDE)
        sector = self.sectors[recess]
        return np.asarray(sector.regions[sector.spaces.at(points).space])

    def holding(self, point: Array) -> int | None:
        """The region that a point lies in, or None if it lies on a surface."""
        behind = int(self.mirrors.fold(point[None]).behind[0])
        for recess in (*(each for each in self.sectors if each & behind), 0):
            if recess not in self.sectors:
                break
            sector = self.sectors[recess]
            found = sector.spaces.at(self.mirrors.fold(point[None], recess).points)
            if found.feet.on_surface[0]:
                return None
            if found.space[0] != OUTSIDE:
                return int(sector.regions[found.space[0]])
        return OUTSIDE

    @property
    def has_junctions(self) -> bool:
        return any(sector.spaces.touches_junction.any() for sector in self.sectors.values())

    def links(self) -> Links:
        """Between the sides that stand in the sectors."""
        several = [Links(*np.zeros((2, 0, 2), np.int64))]
        for elements, spaces, _ in self.sectors.values():
            sides = 2 * elements[spaces.links.sides // 2] + spaces.links.sides % 2
            several.append(Links(sides, spaces.links.corners).where(~self.in_mirror.ravel()[sides].any(axis=1)))
        return Links.joined(*several)

    def middles(self, elements: Array) -> Array:
        """A point of the surface in the middle of each."""
        return geometry.positions(self.nodes[elements], reference_nodes(0, self.mesh.dimension))[:, 0]

    # For messages

    def place(self, point: Array, recess: int = 0) -> str:
        """On the mesh's own side of the mirrors."""
        return place_of(self.mirrors.fold(point[None], recess).points[0])

    def place_of(self, element: int) -> str:
        return place_of(self.vertices[self.cells[self.parent[element]]].mean(axis=0))

    def opening(self, recess: int = 0) -> str:
        """What may follow "is open"."""
        chosen = (self.behind == recess) & (self.lying == 0) | (self.lying == recess) & (recess > 0)
        if not chosen.any():
            return ""
        facets = facets_of(self.cells[chosen])
        rims = self.vertices[facets.vertices[facets.uses == 1]].mean(axis=1)
        return f" at {len(rims)} edges, first near {self.place(rims[0], recess)}" if len(rims) else ""
