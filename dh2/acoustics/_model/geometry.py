"""What the surfaces are: closed bodies, thin sheets or parts of a mirror; and which fluid each side of them faces.

A shell is a connected surface, with its mirror images. A domain is one medium with the surfaces that bound it. Domain 0
is the model's own, and each fluid in a body is another.
"""

import functools
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups, lengths_of
from dh2._element import geometry as element_geometry
from dh2._element.flat.geometry import edge_lengths, winding
from dh2._element.shape_functions import reference_nodes, tiles
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.nearest import Nearest
from dh2._mesh.orientation import Shells, flipped, flips, shells_of, volumes
from dh2._mesh.tables import place_of
from dh2._mesh.topology import Facets, facets_of
from dh2.acoustics._model.boundary import FLUID, SOFT, Groups
from dh2.acoustics._model.mirrors import Mirrors

SOLID = -1  # in place of a domain: inside a body, or outside a room
_NUDGE = 1e-6  # of an edge: how far a point on a surface is moved into the fluid
_SLACK = 1.1  # sags: points are often put on the chords, or on the true surface that the elements stand for
_MANY_POINTS = 1000  # of more, only those in the bodies' box are looked at


class Domain(NamedTuple):
    group: int  # whose fluid it holds
    outside: int  # the domain round it


class Located(NamedTuple):
    """Points on the mesh's side of the mirrors, and off the surfaces."""

    points: Array
    sign: Array  # of the field at the points as given
    behind: Array  # whether they were given behind a mirror
    domain: Array
    element: Array  # the nearest of the unfolded mesh, or -1 if it is far
    clearance: Array  # in that element's longest edges


class _Body(NamedTuple):
    """One shell, closed or not."""

    elements: Array
    corners: Array  # of the flat tiles between their nodes, facing outward
    box: Array  # (2, dimension)
    is_closed: bool


class Geometry:
    """Arrays are over the unfolded mesh's elements, whose first `count` are the mesh's own.

    Attributes
    ----------
    vertices, cells, nodes : the unfolded mesh. Elements keep the order of their parents' corners.
    parent, image : the own element that each is an image of, and which image
    lying : whether it lies in a mirror
    shell : its number, or -1 in a mirror
    closed : whether that is a closed body
    front, back : the domain on each side, or SOLID. The front is the outside, but for a room's walls.
    turned : whether the order of its corners gives a normal that points to the back
    centre, body_size : of its shell's box
    body_volume : within its shell, if that is closed and its outside is its front
    size : of the largest shell
    slack : for each own element, how far within a body a point may lie, and still be meant to be on it
    """

    def __init__(
        self, mesh: Mesh, conditions: Groups, mirrors: Mirrors, interior: bool, slack: Array | float = 0.0
    ) -> None:
        self.mesh = mesh
        self.groups = conditions
        self.mirrors = mirrors
        self.interior = interior
        self.count = len(mesh.elements)
        self.domains = [Domain(0, SOLID)]

        self.vertices, self.cells, self.nodes, self.parent, self.image, in_planes = mirrors.unfolded(mesh)
        self.slack: Array = np.maximum(_SLACK * element_geometry.sags(self.own_nodes), slack)
        self.lying = in_planes[self.parent] > 0
        self.turned = mirrors.reversing[self.image]

        # These stay so for the elements that lie in a mirror.
        total = len(self.cells)
        self.shell = np.full(total, -1)
        self.closed = np.zeros(total, bool)
        self.front = np.full(total, SOLID)
        self.back = np.full(total, SOLID)
        self.centre = np.zeros((total, mesh.dimension))
        self.size = float(np.ptp(self.nodes, axis=(0, 1)).max())
        self.body_size = np.full(total, self.size)
        self.body_volume = np.zeros(total)
        self._box = np.zeros((2, mesh.dimension))

        if not self.lying.all():
            self._sort_out_shells(np.flatnonzero(~self.lying))
        if interior and not (self.closed & (self.front == 0)).any():
            raise InputError(f"An interior model needs a closed surface, but this one is open{self.opening()}.")
        if self.lying.any():
            self._wet_in_mirrors(in_planes)

    def having(self, *kinds: int) -> Array:
        """Which elements have a condition of these kinds."""
        return np.asarray(self.groups.having(*kinds)[self.parent])

    def touching(self, domain: int) -> Array:
        """Which elements have the domain on a side."""
        return np.asarray((self.front == domain) | (self.back == domain))

    def oriented(self, table: Array, chosen: Array) -> Array:
        """Some rows of a table over the elements' nodes, each in the order that makes its normal face the front."""
        return flipped(table[chosen], self.turned[chosen], self.mesh.dimension)

    def facing(self, domain: int, table: Array, chosen: Array) -> Array:
        """The same, so that they face a domain."""
        return flipped(table[chosen], self.turned[chosen] ^ (self.front[chosen] != domain), self.mesh.dimension)

    @property
    def own_nodes(self) -> Array:
        """(own elements, nodes of each, dimension)."""
        return self.nodes[: self.count]

    @property
    def own_corners(self) -> Array:
        return element_geometry.corners_of(self.own_nodes)

    def middles(self, elements: Array) -> Array:
        """A point of the surface in the middle of each."""
        return element_geometry.positions(self.nodes[elements], reference_nodes(0, self.mesh.dimension))[:, 0]

    @functools.cached_property
    def longest_edges(self) -> list[float]:
        """Of each domain's surfaces."""
        longest = edge_lengths(self.own_corners).max(axis=1)
        domains = range(len(self.domains))
        return [float(longest[self.touching(domain)[: self.count]].max(initial=0)) for domain in domains]

    @functools.cached_property
    def diameter(self) -> float:
        """No less than that of the mesh with its images."""
        points = self.nodes.reshape(-1, self.mesh.dimension)
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        return float(min(lengths_of(np.ptp(points, axis=0)), 2 * lengths_of(points - middle).max()))

    def locate(self, given: Array) -> Located:
        """Find the domain of each point. One on a surface is moved into the fluid, to the front if both are."""
        points, sign, behind = self.mirrors.fold(given)
        domain = np.full(len(points), SOLID if self.interior else 0)
        element = np.full(len(points), -1)
        clearance = np.full(len(points), np.inf)

        margin = 1e-3 * self.size + self.slack.max() if len(points) > _MANY_POINTS else np.inf
        close = np.flatnonzero(((points > self._box[0] - margin) & (points < self._box[1] + margin)).all(axis=1))
        if len(close) and not self.lying.all():
            wet, nearest = self._nearest
            feet = nearest(points[close])
            at = wet[feet.element]
            edge = nearest.longest[feet.element]
            rounding = 1e-9 * edge + 1e-14 * np.abs(feet.foot).max(axis=1)
            is_just_within = (self.back[at] == SOLID) & (feet.height < 0) & (-feet.height < self.slack[self.parent[at]])
            on_surface = feet.on_surface | is_just_within
            is_behind = (feet.height < -rounding) & ~(on_surface & (self.back[at] == SOLID))

            nudge = np.where(is_behind, -1, 1) * (_NUDGE * edge + 10 * rounding)
            points[close] = np.where(on_surface[:, None], feet.foot + nudge[:, None] * feet.normal, points[close])
            domain[close] = np.where(is_behind, self.back[at], self.front[at])
            element[close] = at
            clearance[close] = np.where(on_surface, 0, np.abs(feet.height) / edge)
        return Located(points, sign, behind, domain, element, clearance)

    @functools.cached_property
    def _nearest(self) -> tuple[Array, Nearest]:
        """The standing elements that a fluid touches, and their search.

        Each shell has vertices of its own there, so that its normals are not mixed with another's.
        """
        wet = np.flatnonzero(~self.lying & (self.front != SOLID))
        keys = self.oriented(self.cells + len(self.vertices) * self.shell[:, None], wet)
        distinct, cells = np.unique(keys, return_inverse=True)
        vertices = self.vertices[distinct % len(self.vertices)]
        return wet, Nearest(vertices, cells.reshape(keys.shape), self.oriented(self.nodes, wet))

    # For messages

    def place(self, point: Array) -> str:
        """On the mesh's own side of the mirrors."""
        return place_of(self.mirrors.fold(point[None]).points[0])

    def place_of(self, element: int) -> str:
        return self.place(self.vertices[self.cells[element]].mean(axis=0))

    def opening(self) -> str:
        """What may follow "is open"."""
        if self.lying.all():
            return ""
        facets = facets_of(self.cells[~self.lying])
        rims = self.vertices[facets.vertices[facets.uses == 1]].mean(axis=1)
        return f" at {len(rims)} edges, first near {self.place(rims[0])}" if len(rims) else ""

    # The steps of making one

    def _sort_out_shells(self, standing: Array) -> None:
        shells = self._find_shells(standing)
        dimension = self.mesh.dimension
        corners = self.oriented(self.nodes, standing)[:, tiles(self.mesh.order, dimension)]
        bodies = []
        for _, members in groups(shells.of_element):
            own = corners[members].reshape(-1, dimension, dimension)
            box = np.array([own.min(axis=(0, 1)), own.max(axis=(0, 1))])
            bodies.append(_Body(standing[members], own, box, bool(self.closed[standing[members[0]]])))
        tile_count = corners.shape[1]
        of_tiles = shells._replace(of_element=np.repeat(shells.of_element, tile_count), first=tile_count * shells.first)
        enclosed = np.abs(volumes(corners.reshape(-1, dimension, dimension), of_tiles)) / dimension
        self._measure(standing, np.array([body.box for body in bodies]), enclosed)
        self._assign_domains(bodies, enclosed, probes=corners[shells.first, 0].mean(axis=1))

    def _find_shells(self, standing: Array) -> Shells:
        """Number them, see which are closed, and turn each one's normals outward."""
        cells = self.oriented(self.cells, standing)
        facets = facets_of(cells)
        shells = shells_of(facets)
        self.shell[standing] = shells.of_element
        self.closed[standing] = shells.closed[shells.of_element] & shells.two_sided

        # Images follow their parents, so that they agree even where a sheet has no side to prefer.
        must_flip = np.zeros(len(self.cells), bool)
        must_flip[standing] = flips(self.vertices[cells], shells)
        self.turned = self.turned ^ must_flip[self.parent]
        self._check_sheets(standing, facets, shells)
        return shells

    def _check_sheets(self, standing: Array, facets: Facets, shells: Shells) -> None:
        needs_two_sides = ~self.closed[standing] & ~self.having(SOFT)[standing]
        branches = needs_two_sides[:, None] & (facets.uses[facets.of_element] > 2)
        if branches.any():
            edges = facets.of_element[branches]
            raise InputError(
                f"The surface branches at {len(np.unique(edges))} edges, first near "
                f"{self.place(self.vertices[facets.vertices[edges[0]]].mean(axis=0))}, where three or more elements "
                "meet. Only a soft sheet may branch or stand on a body: give the rest a thickness."
            )
        twisted = standing[needs_two_sides & ~shells.two_sided]
        if len(twisted):
            raise InputError(f"The hard sheet near {self.place_of(twisted[0])} has only one side.")

    def _measure(self, standing: Array, boxes: Array, enclosed: Array) -> None:
        """From each shell's box and volume."""
        shell = self.shell[standing]
        sizes = np.ptp(boxes, axis=1).max(axis=1)
        self.size = float(sizes.max())
        self.centre[standing] = boxes.mean(axis=1)[shell]
        self.body_size[:] = self.size
        self.body_size[standing] = sizes[shell]
        self.body_volume[standing] = np.where(self.closed[standing], enclosed[shell], 0)
        self._box = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])

    def _assign_domains(self, bodies: list[_Body], enclosed: Array, probes: Array) -> None:
        """Go from the largest closed shell inwards. `probes` has a point of each."""
        outside = np.full(len(bodies), SOLID if self.interior else 0)
        is_nested = np.zeros(len(bodies), bool)
        is_open = np.array([not body.is_closed for body in bodies])
        for number in np.lexsort((-enclosed, is_open)).tolist():
            body = bodies[number]
            self.front[body.elements] = self.back[body.elements] = outside[number]
            if not body.is_closed:
                continue
            if self.interior and not is_nested[number]:
                inside = self._make_room(body.elements)
            else:
                inside = self._fill(body.elements, int(outside[number]))

            in_its_box = np.flatnonzero(((probes > body.box[0]) & (probes < body.box[1])).all(axis=1))
            for other in in_its_box.tolist():
                if other != number and winding(body.corners, probes[other]).sum() > 0.5:
                    outside[other] = inside
                    is_nested[other] = True

    def _make_room(self, elements: Array) -> int:
        """Make a closed shell the walls round the model's own domain. Returns that."""
        group = self.groups.of_element[self.parent[elements]]
        is_filled = self.groups.kinds[group] == FLUID
        if is_filled.any():
            name = self.groups.names[group[is_filled.argmax()]]
            raise InputError(f"The fluid of {name} would fill the room itself. Give it as the model's medium.")
        self.front[elements] = 0
        self.back[elements] = SOLID
        self.turned[elements] = ~self.turned[elements]
        self.body_volume[elements] = 0
        return 0

    def _fill(self, elements: Array, outside: int) -> int:
        """Give a closed body its inside. Returns the domain there, or SOLID."""
        group = self.groups.of_element[self.parent[elements]]
        is_filled = self.groups.kinds[group] == FLUID
        fluid = int(group[is_filled.argmax()])
        if is_filled.any() and (group != fluid).any():
            raise InputError(
                f"A fluid must fill a whole closed body, but {self.groups.names[fluid]} covers only some of one: "
                f"near {self.place_of(elements[(group != fluid).argmax()])} it has another condition."
            )

        inside = SOLID
        if is_filled.any() and outside != SOLID:
            domain = Domain(fluid, outside)
            if domain not in self.domains:
                self.domains.append(domain)
            inside = self.domains.index(domain)
        self.back[elements] = inside
        return inside

    def _wet_in_mirrors(self, in_planes: Array) -> None:
        """Elements in a hard mirror count where the model's own fluid touches them."""
        lying = np.flatnonzero(in_planes)
        is_wet = np.zeros(self.count, bool)
        is_wet[lying] = self.locate(self.middles(lying)).domain == 0

        in_soft = is_wet & (in_planes & self.mirrors.soft > 0)
        contradicted = np.flatnonzero(in_soft & ~self.groups.having(SOFT) & (self.groups.of_element > 0))
        if len(contradicted):
            raise InputError(
                f"Some of {self.groups.name_at(contradicted[0])} lies in a soft mirror, near "
                f"{self.place_of(contradicted[0])}, where the pressure is 0 and can have no other condition."
            )
        self.front[(is_wet & ~in_soft)[self.parent]] = 0
