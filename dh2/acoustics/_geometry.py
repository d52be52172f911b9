"""What the surfaces are: closed bodies, thin sheets or patches of a mirror; and which fluid each side of them faces.

A domain is one medium with the surfaces that bound it. Domain 0 is the model's own, and each fluid in a body is
another."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups, lengths_of
from dh2._errors import InputError
from dh2._mesh.geometry import edge_lengths, winding
from dh2._mesh.intersections import intersections
from dh2._mesh.mesh import Mesh
from dh2._mesh.nearest import Nearest
from dh2._mesh.orientation import Patches, flipped, flips, patches_of, volumes
from dh2._mesh.topology import Facets, facets_of
from dh2.acoustics._boundary import DRIVEN, FLUID, HARD, SOFT, Groups
from dh2.acoustics._leaks import UNRESOLVED, Gap, Rims
from dh2.acoustics._mirrors import Mirrors, place

SOLID = -1  # in place of a domain: inside a body, or outside a room
_NUDGE = 1e-6  # of an edge: how far a point on a surface is moved into the fluid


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


class PointNames(NamedTuple):
    """How a message speaks of some points."""

    plural: str
    own: Sequence[str] = ()  # if they have names

    def of(self, number: int) -> str:
        return repr(self.own[number]) if self.own else f"number {number}"


class Geometry:
    """Arrays are over the unfolded mesh's elements, whose first `count` are the mesh's own.

    `cells` keeps the order of the parents' corners, and `turned` says where the normal is against it. A normal points
    to the `front`, which is the outside but for a room's walls.
    """

    def __init__(self, mesh: Mesh, conditions: Groups, mirrors: Mirrors, interior: bool) -> None:
        self.mesh, self.groups, self.mirrors, self.interior = mesh, conditions, mirrors, interior
        self.vertices, self.cells, self.parent, self.image, lying = mirrors.unfolded(mesh)
        self.count, total, self.notes = len(mesh.elements), len(self.cells), list[str]()
        self.lying, self.turned = lying[self.parent] > 0, mirrors.reversing[self.image]
        self.patch, self.closed = np.full(total, -1), np.zeros(total, bool)
        self.front, self.back, self.domains = np.full(total, SOLID), np.full(total, SOLID), [Domain(0, SOLID)]
        self.centre, self._box = np.zeros((total, mesh.dimension)), np.zeros((2, mesh.dimension))
        self.size = float(np.ptp(self.vertices[self.cells], axis=(0, 1)).max())  # of the largest body
        self.body_size = np.full(total, self.size)  # of each element's body or sheet
        self.body_volume = np.zeros(total)  # within it, if it is closed and its outside is its front
        if not self.lying.all():
            self._sort_out(np.flatnonzero(~self.lying))
        if interior and not (self.closed & (self.front == 0)).any():
            raise InputError(f"An interior model needs a closed surface, but this one is open{self._opening()}.")
        if self.lying.any():
            self._wet_patches(lying)
        self._check_conditions()
        self._check_leaks()

    def having(self, *kinds: int) -> Array:
        return np.asarray(self.groups.having(*kinds)[self.parent])

    def oriented(self, table: Array, chosen: Array, domain: int | None = None) -> Array:
        """The rows of a table over corners, in the order that makes the normals face the front, or that domain."""
        return flipped(table[chosen], self.turned[chosen] ^ (domain is not None and self.front[chosen] != domain))

    def _sort_out(self, standing: Array) -> None:
        cells = self.oriented(self.cells, standing)
        facets, corners = facets_of(cells), self.vertices[cells]
        patches, flip = patches_of(facets), np.zeros(len(self.cells), bool)
        flip[standing] = flips(corners, patches)
        self.turned = self.turned ^ flip[self.parent]  # so that images agree, even where a sheet has no side to prefer
        self.patch[standing], self.closed[standing] = (
            patches.of_element,
            (patches.closed[patches.of_element] & patches.two_sided),
        )
        self._check_sheets(standing, facets, patches)
        corners, members = self.vertices[self.oriented(self.cells, standing)], groups(patches.of_element)
        boxes = np.array([(corners[at].min(axis=(0, 1)), corners[at].max(axis=(0, 1))) for _, at in members])
        self.centre[standing], self.size = boxes.mean(axis=1)[patches.of_element], float(np.ptp(boxes, axis=1).max())
        self.body_size[:] = self.size
        self.body_size[standing] = np.ptp(boxes, axis=1).max(axis=1)[patches.of_element]
        enclosed = np.abs(volumes(corners, patches)) / self.mesh.dimension
        self.body_volume[standing] = np.where(self.closed[standing], enclosed[patches.of_element], 0)
        self._box = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
        outside, probes = np.full(len(members), SOLID if self.interior else 0), corners[patches.first].mean(axis=1)
        nested, is_closed = np.zeros(len(members), bool), self.closed[standing[patches.first]]
        for patch in np.lexsort((-enclosed, ~is_closed)).tolist():  # the enclosing ones first
            at = standing[members[patch][1]]
            self.front[at] = self.back[at] = outside[patch]
            if not is_closed[patch]:
                continue
            inside = self._filling(at, int(outside[patch]), wall=self.interior and not nested[patch])
            for other in np.flatnonzero(((probes > boxes[patch, 0]) & (probes < boxes[patch, 1])).all(axis=1)).tolist():
                if other != patch and winding(corners[members[patch][1]], probes[other]).sum() > 0.5:
                    outside[other], nested[other] = inside, True
        if hidden := int((self.front[standing[standing < self.count]] == SOLID).sum()):
            where = "outside the room, or inside a body" if self.interior else "inside a body"
            self.notes.append(f"{hidden} elements lie {where}, where no sound reaches them. They are left out.")
        cutting = self.mesh.report.get("intersections")
        if cutting is None:
            cutting = len(intersections(self.mesh.vertices, self.mesh.elements, facets_of(self.mesh.elements))[0])
        if cutting:
            self.notes.append(f"{cutting} pairs of elements intersect, so the solution may be wrong. Unite the bodies.")

    def _filling(self, at: Array, outside: int, wall: bool) -> int:
        """Gives a closed body its two sides. Returns the domain within it."""
        group = self.groups.of_element[self.parent[at]]
        filled = self.groups.kinds[group] == FLUID
        if filled.any() and (wall or (group != group[0]).any()):
            name, other = self.groups.names[group[filled.argmax()]], at[(group != group[filled.argmax()]).argmax()]
            raise InputError(
                f"The fluid of {name} would fill the room itself. Give it as the model's medium."
                if wall
                else f"A fluid must fill a whole closed body, but {name} covers only some of one: "
                f"near {self._place(other)} it has another condition."
            )
        if wall:
            self.front[at], self.back[at], self.turned[at] = 0, SOLID, ~self.turned[at]
            self.body_volume[at] = 0
            return 0
        inside, domain = SOLID, Domain(int(group[0]), outside)
        if filled.any() and outside != SOLID:
            self.domains += [domain] * (domain not in self.domains)
            inside = self.domains.index(domain)
        self.back[at] = inside
        return inside

    def _place(self, element: int) -> str:
        return self._folded_place(self.vertices[self.cells[element]].mean(axis=0))

    def _folded_place(self, point: Array) -> str:
        """For a message: on the mesh's own side of the mirrors."""
        folded, _, _ = self.mirrors.fold(point[None])
        return place(folded[0])

    def _opening(self) -> str:
        if self.lying.all():
            return ""
        facets = facets_of(self.cells[~self.lying])
        ends = self.vertices[facets.vertices[facets.uses == 1]].mean(axis=1)
        return f" at {len(ends)} edges, first near {self._folded_place(ends[0])}" if len(ends) else ""

    def _check_sheets(self, standing: Array, facets: Facets, patches: Patches) -> None:
        thin, uses = ~self.closed[standing] & ~self.having(SOFT)[standing], facets.uses[facets.of_element]
        if (branches := thin[:, None] & (uses > 2)).any():
            ends = facets.vertices[facets.of_element[branches][0]]
            raise InputError(
                f"The surface branches at {len(np.unique(facets.of_element[branches]))} edges, first near "
                f"{self._folded_place(self.vertices[ends].mean(axis=0))}, where three or more elements meet. "
                "Only a soft sheet may branch or stand on a body: give the rest a thickness."
            )
        if len(twisted := np.flatnonzero(thin & ~patches.two_sided)):
            raise InputError(f"The hard sheet near {self._place(standing[twisted[0]])} has only one side.")

    def _wet_patches(self, lying: Array) -> None:
        """Those in a mirror count where the model's own fluid touches them."""
        own = np.flatnonzero(lying)
        wet = np.zeros(self.count, bool)
        wet[own] = self.locate(self.vertices[self.cells[own]].mean(axis=1)).domain == 0
        in_soft = wet & (lying & self.mirrors.soft > 0)
        if len(other := np.flatnonzero(in_soft & ~self.groups.having(SOFT) & (self.groups.of_element > 0))):
            raise InputError(
                f"Some of {self.groups.names[self.groups.of_element[other[0]]]} lies in a soft mirror, near "
                f"{self._place(other[0])}, where the pressure is 0 and can have no other condition."
            )
        self.front[(wet & ~in_soft)[self.parent]] = 0

    def _check_conditions(self) -> None:
        wet = self.front != SOLID
        sheets = wet & ~self.closed & np.where(self.lying, self.having(FLUID), ~self.having(HARD, SOFT))
        if sheets.any():
            first = int(sheets.argmax())
            raise InputError(
                f"The condition of {self.groups.names[self.groups.of_element[self.parent[first]]]} needs a "
                f"closed surface, "
                f"but this one is open{self._opening()}, and a thin sheet can only be hard or soft. "
                "Close it; or if it is a half, a quarter or in a baffle, give the model its mirrors."
            )
        for group in np.flatnonzero(np.isin(self.groups.kinds, DRIVEN)).tolist():
            members = self.groups.of_element == group
            if members.any() and not wet[: self.count][members].any():
                raise InputError(
                    f"No fluid touches {self.groups.names[group]}, so it drives nothing: it lies inside a body, "
                    "outside the room, or in a mirror under a body."
                )

    def _check_leaks(self) -> None:
        standing = np.flatnonzero(~self.lying)
        is_hard_sheet = (~self.closed & (self.front != SOLID) & self.having(HARD))[standing]
        if not is_hard_sheet.any():
            return
        rims = Rims(self.vertices, self.cells[standing], is_hard_sheet, self.patch[standing], self.body_size[standing])
        if (pinhole := rims.pinhole()) is not None:
            self.notes.append(
                f"A face is missing from the hard surface near {self._folded_place(pinhole)}, so that is solved as a "
                "thin sheet with sound on both sides. Close the hole, unless it is meant; then refine round it."
            )
        if not (gap := rims.narrowest_gap()):
            return
        found, cure = self._described(gap, int(standing[gap.element]), int(standing[gap.opposite]))
        if gap.in_edges <= UNRESOLVED:
            raise InputError(f"{found} Sound would leak there as through a slit as wide as an element. {cure}")
        self.notes.append(f"{found} Sound leaks through it, and the result depends on the mesh there. {cure}")

    def _described(self, gap: Gap, element: int, opposite: int) -> tuple[str, str]:
        """What was found, and what to do about it."""
        where = f"The hard surface is open near {self._folded_place(gap.place)}"
        if_meant = "If a slit is meant, refine until the edges along it are no longer than it is wide."
        for bit, plane in enumerate(self.mirrors.planes):
            if (self.image[element] ^ self.image[opposite]) >> bit & 1:
                found = f"{where}, where its rim misses {plane} by {gap.width / 2:.2g}."
                return found, f"Move the rim into the mirror. {if_meant}"
        found = f"{where}, where its rim is a gap of {gap.width:.2g} from a surface whose edges it does not share."
        return found, f"Mesh the two together, with no hanging vertices. {if_meant}"

    @functools.cached_property
    def longest_edges(self) -> list[float]:
        """Of each domain's surfaces."""
        longest = edge_lengths(self.vertices[self.cells[: self.count]]).max(axis=1)
        sides = self.front[: self.count], self.back[: self.count]
        return [float(longest[(sides[0] == d) | (sides[1] == d)].max(initial=0)) for d in range(len(self.domains))]

    @functools.cached_property
    def diameter(self) -> float:
        """No less than that of the mesh with its images."""
        points = self.vertices[self.cells].reshape(-1, self.mesh.dimension)
        extent, middle = np.ptp(points, axis=0), (points.min(axis=0) + points.max(axis=0)) / 2
        return float(min(lengths_of(extent), 2 * lengths_of(points - middle).max()))

    @functools.cached_property
    def _nearest(self) -> tuple[Array, Nearest]:
        """Each patch has vertices of its own, so that its normals are not mixed with another's."""
        shown = np.flatnonzero(~self.lying & (self.front != SOLID))
        keys, cells = np.unique(
            self.oriented(self.cells + len(self.vertices) * self.patch[:, None], shown), return_inverse=True
        )
        return shown, Nearest(self.vertices[keys % len(self.vertices)], cells.reshape(len(shown), -1))

    def locate(self, given: Array) -> Located:
        points, sign, behind = self.mirrors.fold(given)
        domain, element = np.full(len(points), SOLID if self.interior else 0), np.full(len(points), -1)
        clearance, margin = np.full(len(points), np.inf), 1e-3 * self.size if len(points) > 1000 else np.inf
        close = np.flatnonzero(((points > self._box[0] - margin) & (points < self._box[1] + margin)).all(axis=1))
        if len(close) and not self.lying.all():
            shown, nearest = self._nearest
            feet = nearest(points[close])
            at, edge = shown[feet.element], nearest.longest[feet.element]
            rounding = 1e-9 * edge + 1e-14 * np.abs(feet.foot).max(axis=1)
            backwards = (feet.height < -rounding) & ~(feet.on_surface & (self.back[at] == SOLID))
            nudge = np.where(backwards, -1, 1) * (_NUDGE * edge + 10 * rounding)
            points[close] = np.where(feet.on_surface[:, None], feet.foot + nudge[:, None] * feet.normal, points[close])
            domain[close], element[close] = np.where(backwards, self.back[at], self.front[at]), at
            clearance[close] = np.where(feet.on_surface, 0, np.abs(feet.height) / edge)
        return Located(points, sign, behind, domain, element, clearance)

    def misplaced(self, located: Located, names: PointNames) -> list[str]:
        """Warnings about points where the model has no sound."""
        causes = {
            "lie outside the room or inside a body" if self.interior else "lie inside a body": located.domain == SOLID,
            "lie behind a mirror, and stand for their images in front of it": located.behind,
        }
        return [
            f"{which.sum()} of the {names.plural} {cause}; the first is {names.of(int(which.argmax()))}. "
            "Check their units."
            for cause, which in causes.items()
            if which.any()
        ]
