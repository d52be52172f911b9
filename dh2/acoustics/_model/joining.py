"""From the mesh that a user gives to the one that a model solves on: joined where it meets itself or its mirrors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, first_equal
from dh2._element import geometry
from dh2._element.flat.geometry import edge_lengths
from dh2._mesh import stitching
from dh2._mesh.bisection import edges_and_sides
from dh2._mesh.mesh import Mesh
from dh2._mesh.rims import SURE
from dh2._mesh.tables import place_of
from dh2._mesh.topology import components, facets_of
from dh2.acoustics._model import mouths
from dh2.acoustics._model.boundary import SOFT, TRANSMITTING, Groups
from dh2.acoustics._model.mirrors import Mirror, heights_over

_UNEVEN = 1.5  # times a rim's gap: vertices that are so near the mirror go into it with the rim
_NAMED = 4  # parts in a message


class Joined(NamedTuple):
    mesh: Mesh
    groups: Groups
    vertices: Array  # the number that each of the user's has
    notes: list[str]


def joined(mesh: Mesh, groups: Groups, planes: Sequence[Mirror]) -> Joined:
    """No sound leaks round a soft rim, so that is left as it is."""
    is_soft = np.asarray(groups.having(SOFT).all(axis=1))
    notes = []
    for plane in planes:
        mesh, note = _pressed_into(plane, mesh, ~is_soft)
        notes += note

    before = _stitched(Joined(mesh, groups, np.arange(len(mesh.vertices)), notes), planes, ~is_soft)
    mesh, parents = mouths.closed(before.mesh, planes)
    return before._replace(mesh=mesh, groups=before.groups.carried(parents))


def _pressed_into(plane: Mirror, mesh: Mesh, is_chosen: Array) -> tuple[Mesh, list[str]]:
    """Move the rims of the chosen elements into a mirror, if they just miss it."""
    [heights] = np.abs(heights_over([plane], mesh))
    longest = edge_lengths(mesh.vertices[mesh.elements]).max(axis=1)
    allowed = SURE * longest if mesh._gap is None else np.full(len(longest), mesh._gap)
    if not ((heights[mesh.elements] > 0) & (heights[mesh.elements] <= allowed[:, None]))[is_chosen].any():
        return mesh, []

    first = first_equal(mesh.vertices)
    facets = facets_of(first[mesh.elements])
    element, corner = np.nonzero((facets.uses[facets.of_element] == 1) & is_chosen[:, None])
    ends = facets.vertices[facets.of_element[element, corner]]
    gaps = heights[ends].max(axis=1)
    if mesh._gap is None and mesh.dimension == 3:
        allowed = SURE * edge_lengths(mesh.vertices[mesh.elements])[element, corner]
    else:
        allowed = allowed[element]
    misses = np.flatnonzero((gaps > 0) & (gaps <= allowed))
    if not len(misses):
        return mesh, []

    # A patch that hovers over the mirror goes into it as a whole.
    widest = misses[gaps[misses].argmax()]
    edges, _ = edges_and_sides(first[mesh.elements])
    patch = components(len(heights), edges[(heights[edges] <= _UNEVEN * gaps[widest]).all(axis=1)])
    vertices = mesh.vertices.copy()
    vertices[np.isin(patch, patch[ends[misses]])[first], plane._index] = plane.at
    nodes = geometry.bulged(vertices[mesh.elements], geometry.bulges_of(mesh.nodes))
    note = (
        f"A rim misses {plane} by {gaps[widest]:.2g} near {place_of(mesh.vertices[ends[widest]].mean(axis=0))}, and "
        "was joined to it. If that slit is meant, stitch the mesh with a `gap` of 0."
    )
    return mesh._with_geometry(vertices, nodes), [note]


def _stitched(given: Joined, planes: Sequence[Mirror], is_chosen: Array) -> Joined:
    mesh = given.mesh
    heights = heights_over(planes, mesh)
    closing = [(plane, own) for plane, own in zip(planes, heights, strict=True) if not mouths.has_recess(plane, own)]
    rounding = [np.abs(mesh.vertices[own == 0, plane._index] - plane.at) for plane, own in closing]

    def is_loose(corners: Array, parents: Array) -> Array:
        """A rim in a mirror is closed by its image, unless it may be that of a recess."""
        loose = np.repeat(is_chosen[parents, None], mesh.dimension, axis=1)
        for (plane, _), off in zip(closing, rounding, strict=True):
            is_in = np.abs(corners[:, :, plane._index] - plane.at) <= off.max(initial=-1)
            loose &= ~(is_in & np.roll(is_in, -1, axis=1) if mesh.dimension == 3 else is_in)
        return loose

    lets_sound_through = given.groups.having(*TRANSMITTING)[:, 0]
    stitched = stitching.stitched(mesh.vertices, mesh.elements, mesh.nodes, mesh._gap, is_loose, lets_sound_through)
    if not stitched.joins and not stitched.repeated:
        return given

    vertices = stitched.vertices.copy()
    for plane, own in zip(planes, heights, strict=True):  # what lay in a mirror stays there
        vertices[stitched.new_numbers[np.intersect1d(np.flatnonzero(own == 0), mesh.elements)], plane._index] = plane.at
    nodes = geometry.bulged(vertices[stitched.elements], geometry.bulges_of(stitched.nodes))
    new = mesh._from_stitched(stitched._replace(vertices=vertices, nodes=nodes))
    notes = given.notes + _told(mesh, stitched)
    return Joined(new, given.groups.carried(stitched.parents), stitched.new_numbers, notes)


def _told(mesh: Mesh, stitched: stitching.Stitched) -> list[str]:
    notes = []
    if stitched.repeated:
        notes.append(f"{stitched.repeated} elements lie on others, where bodies touch, and were joined to those.")
    if joins := stitched.joins:
        names = [repr(name) for name, members in mesh.parts.items() if np.isin(members, joins.elements).any()]
        of_parts = f" of {', '.join(names[:_NAMED])}{', …' if len(names) > _NAMED else ''}" if names else ""
        widest = f"The widest gap was {joins.widest:.2g}" if joins.widest > 1e-9 * np.ptp(mesh.nodes) else "One is"
        notes.append(
            f"Surfaces{of_parts} were meshed apart, and have been stitched: {joins.rims} of their rims' "
            f"{'edges' if mesh.dimension == 3 else 'ends'} were joined to what they lie against. {widest} near "
            f"{place_of(joins.place)}. To choose what is joined, stitch the mesh with a `gap`; 0 keeps every slit."
        )
    return notes
