"""The curvature of a file's cells, as the bulges of the triangles or segments that were made of their corners."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, first_equal, lengths_of
from dh2._element import geometry
from dh2._element.shape_functions import HIGHEST_ORDER, reference_nodes, shape_values
from dh2._mesh.formats.content import SIDES, Block
from dh2._mesh.lattices import Lattice, is_on_an_edge, lattice_of
from dh2._mesh.tables import index_table

# If no node is further from its chord than both, all are straight but for the rounding of the file's digits.
_STRAIGHT_OF_EDGE = 1e-3
_STRAIGHT_OF_COORDINATE = 2e-5

_REFERENCE_CORNERS = {
    2: np.array([[0.0, 0], [1, 0]]),
    3: np.array([[0.0, 0], [1, 0], [0, 1]]),
    4: np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]),
}


class Curvature(NamedTuple):
    bulges: Array | None  # (elements, nodes, dimension), unless all are flat
    notes: list[str]


class _Faces(NamedTuple):
    """Curved segments, triangles or quadrilaterals of one kind."""

    order: int
    corners: Array  # (faces, corners) indices of points
    places: Array  # (nodes, 2) on the reference face
    nodes: Array  # (faces, nodes, dimension)


def curvature_of(blocks: list[Block], points: Array, elements: Array) -> Curvature:
    """`elements` are made of the corners of these blocks' cells."""
    on_surface = np.zeros(len(points), bool)
    on_surface[elements] = True
    faces: list[_Faces] = []
    notes = []
    for block in blocks:
        if block.others is None:
            continue
        others = np.where((block.others >= 0) & (block.others < len(points)), block.others, -1)
        block = block._replace(corners=index_table(block.corners, len(points), "element"), others=others)
        if lattice := lattice_of(block, points):
            faces += _faces_of(block, lattice, points, on_surface)
        else:
            notes.append(f"{len(others)} curved cells of an unknown kind were reduced to their corners, and are flat.")
    if not faces:
        return Curvature(None, notes)

    order = max(each.order for each in faces)
    if order > HIGHEST_ORDER:
        notes.append(f"Its elements of order {order} were reduced to order {HIGHEST_ORDER}.")
    corners = points[elements]
    bulges = geometry.bulges_of(_nodes(faces, elements, geometry.with_order(corners, min(order, HIGHEST_ORDER))))
    rounding = np.minimum(
        _STRAIGHT_OF_EDGE * geometry.longest_edges(corners), _STRAIGHT_OF_COORDINATE * np.abs(corners).max()
    )
    return Curvature(None if (lengths_of(bulges) <= rounding[:, None]).all() else bulges, notes)


def _faces_of(block: Block, lattice: Lattice, points: Array, on_surface: Array) -> Iterator[_Faces]:
    """The cells themselves, or those sides of solids whose corners all lie on the surface."""
    assert block.others is not None
    for side in SIDES.get(block.kind, [tuple(range(block.corners.shape[1]))]):
        chosen = np.flatnonzero(on_surface[block.corners[:, side]].all(axis=1))
        if not len(chosen):
            continue
        is_on_side = lattice.places[:, side].sum(axis=1) > 1 - 1e-9
        is_used = is_on_side & ((lattice.column >= 0) | is_on_an_edge(lattice.places))
        weights = lattice.places[is_used][:, side]
        column = lattice.column[is_used]

        # A node that lacks lies where it would on a straight cell.
        corners = block.corners[chosen][:, side]
        given = np.where(column >= 0, block.others[chosen][:, column], -1)
        others = np.where(given[:, :, None] >= 0, points[given], weights @ points[corners])
        places = np.concatenate([np.eye(len(side)), weights]) @ _REFERENCE_CORNERS[len(side)]
        yield _Faces(lattice.order, corners, places, np.concatenate([points[corners], others], axis=1))


def _nodes(faces: list[_Faces], elements: Array, flat: Array) -> Array:
    """Those of each element that has its corners in one of the faces, and else the flat ones. So has a repeated one."""
    corner_count = elements.shape[1]
    at_nodes = shape_values(1, corner_count, reference_nodes(geometry.order_of(flat), corner_count))
    keys = [np.sort(elements, axis=1)]
    for each in faces:
        keys += [np.sort(each.corners[:, list(some)], axis=1) for some in _subsets(each, corner_count)]
    first = first_equal(np.concatenate(keys))
    found = iter(np.split(first, np.cumsum([len(each) for each in keys]))[1:])

    nodes = flat.copy()
    for each in faces:
        for _ in _subsets(each, corner_count):
            element = next(found)
            face = np.flatnonzero(element < len(elements))
            element = element[face]
            corner = (elements[element][:, :, None] == each.corners[face][:, None]).argmax(axis=2)
            wanted = at_nodes @ _REFERENCE_CORNERS[each.corners.shape[1]][corner]
            origins = each.nodes[face, :1]
            nodes[element] = origins + _monomials(each, wanted) @ (_interpolation(each) @ (each.nodes[face] - origins))
    return nodes


def _subsets(faces: _Faces, corner_count: int) -> Iterator[tuple[int, ...]]:
    return itertools.combinations(range(faces.corners.shape[1]), corner_count)


def _powers(faces: _Faces) -> Array:
    """(2, monomials): those of u and of v, in the polynomials of such a face."""
    corner_count = faces.corners.shape[1]
    i, j = np.indices((faces.order + 1, 1 if corner_count == 2 else faces.order + 1)).reshape(2, -1)
    return np.array([i, j])[:, (i + j <= faces.order) | (corner_count == 4)]


def _monomials(faces: _Faces, places: Array) -> Array:
    """Round the face's middle, at (…, 2) places."""
    arms = 2 * (places - _REFERENCE_CORNERS[faces.corners.shape[1]].mean(axis=0))
    i, j = _powers(faces)
    return np.asarray(arms[..., :1] ** i * arms[..., 1:] ** j)


def _interpolation(faces: _Faces) -> Array:
    """From the nodes to the monomials' coefficients. If inner nodes lack, the top coefficients are the least."""
    at_nodes = _monomials(faces, faces.places)
    some_solution = np.linalg.pinv(at_nodes)
    free = np.linalg.svd(at_nodes)[2][len(at_nodes) :].T
    if not free.size:
        return np.asarray(some_solution)
    weights = 30.0 ** _powers(faces).sum(axis=0)[:, None]
    return np.asarray(some_solution - free @ np.linalg.lstsq(weights * free, weights * some_solution)[0])
