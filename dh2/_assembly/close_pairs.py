"""Pairs that no fixed rule resolves: slivers, narrow gaps, and points near the surface.

In 3D the inner integral is in closed form, and the outer one is adaptive along lines and across
them, which follows a thin feature in any direction. In 2D both segments are bisected.
Results are those of `pairs`, with the corners as given.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import pairs, rules, triangle_potential
from dh2._assembly.form import Form
from dh2._assembly.pairs import LOCAL, MEAN_OF_G, Lanes
from dh2._assembly.space import Elements
from dh2._assembly.triangle_potential import Source
from dh2._native import simd
from dh2._native.compiler import inline, inner, signed
from dh2._native.simd import LANES

# Intervals on a line, and boxes of a pair of segments, after which all are accepted. Only elements
# that overlap come near these.
_MOST_INTERVALS, _MOST_BOXES = 120, 4000
_PIECE = rules.separate_rule(2, 15, 15)


def _kronrod() -> Array:
    """(3, 16) on [0, 1]: the 15 Kronrod nodes, their weights, and those less the Gauss weights."""
    gauss = rules.gauss(7)
    added = np.array([0.991455371120812639, 0.864864423359769073, 0.586087235467691130, 0.207784955007898468])
    nodes = np.concatenate([2 * gauss[:, 0] - 1, added, -added])
    weights = np.linalg.solve(np.polynomial.legendre.legvander(nodes, 14).T, np.eye(15)[0])
    table = np.stack([(nodes + 1) / 2, weights, weights - np.pad(gauss[:, 1], (0, 8))])
    return np.column_stack([table, [0.5, 0, 0]])


class Close(NamedTuple):
    source: Source
    kronrod: Array
    corners: Array  # (3, 3) the outer triangle, from the corner opposite its shortest edge
    line: Array  # (2, LOCAL) the integral along a line, and a candidate part of it
    area: Array  # (2, LOCAL) the same across the lines
    piece: Array  # a rule for one box of a pair of segments
    boxes: Array  # (depth, 4) a stack of (u, its length, v, its length)


def close() -> Close:
    line, area = np.zeros((2, 2, LOCAL), complex)
    return Close(
        triangle_potential.source(), _kronrod(), np.zeros((3, 3)), line, area, _PIECE.copy(), np.zeros((200, 4))
    )


@inline
def size_of(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@inner
def _advance(start: float, length: float) -> tuple[float, float]:
    """The next interval of a depth-first bisection of [0, 1]."""
    start += length
    while length < 1 and start / (2 * length) == math.floor(start / (2 * length)):
        length *= 2
    return start, length


@inline
def _weighted(values: Array, row: int, weight: simd.Vector) -> complex:
    re, im = simd.load(values, 2 * row * LANES), simd.load(values, (2 * row + 1) * LANES)
    return complex(simd.total(re * weight), simd.total(im * weight))


@inner
def _line(work: Close, terms: int, s: float, single: complex, double: complex, floor: float, accuracy: float) -> None:
    """Set `line[0]` to means along the line a share s of the way from the first corner."""
    values, c = work.source.values, work.corners
    for slot in range(LOCAL):
        work.line[0, slot] = 0
    start, length, scale, count = 0.0, 1.0, 0.0, 0
    while start < 1:
        error = error_of_g = 0j
        for slot in range(LOCAL):
            work.line[1, slot] = 0
        for half in range(0, 16, LANES):
            t = start + simd.load(work.kronrod, half) * length
            stretch = t * (1.0 - t) * (6 * length)
            t = t * t * (3.0 - 2.0 * t)  # crowds the nodes towards the edges, where pairs touch
            shapes = (simd.broadcast(1 - s), (1.0 - t) * s, t * s)
            x = shapes[0] * c[0, 0] + shapes[1] * c[1, 0] + shapes[2] * c[2, 0]
            y = shapes[0] * c[0, 1] + shapes[1] * c[1, 1] + shapes[2] * c[2, 1]
            z = shapes[0] * c[0, 2] + shapes[1] * c[1, 2] + shapes[2] * c[2, 2]
            triangle_potential.evaluate(work.source, terms, x, y, z, single, double)
            weight = simd.load(work.kronrod, 16 + half) * stretch
            null = simd.load(work.kronrod, 32 + half) * stretch
            for b in range(3):
                error += _weighted(values, b, null)
                for a in range(3):
                    work.line[1, 3 * a + b] += _weighted(values, b, weight * shapes[a])
            work.line[1, MEAN_OF_G] += _weighted(values, 3, weight)
            error_of_g += _weighted(values, 3, null)
        count += 1
        scale = _scale(work.line, floor) if count == 1 else scale
        start, length = _decide(
            work.line,
            start,
            length,
            size_of(error) + floor * size_of(error_of_g) > accuracy * scale and count < _MOST_INTERVALS,
        )


@inner
def _scale(sums: Array, floor: float) -> float:
    scale = floor * size_of(sums[1, MEAN_OF_G])
    for slot in range(MEAN_OF_G):
        scale += size_of(sums[1, slot])
    return scale


@inner
def _decide(sums: Array, start: float, length: float, refine: bool) -> tuple[float, float]:
    """Halve the interval, or else accept its candidate and go on."""
    if refine and length > 1e-9:
        return start, length / 2
    for slot in range(LOCAL):
        sums[0, slot] += sums[1, slot]
    return _advance(start, length)


@inner
def _area(work: Close, terms: int, single: complex, double: complex, floor: float, accuracy: float) -> None:
    """Set `area[0]` to means over the outer triangle."""
    for slot in range(LOCAL):
        work.area[0, slot] = 0
    start, length, scale, count = 0.0, 1.0, 0.0, 0
    while start < 1:
        error = error_of_g = 0j
        for slot in range(LOCAL):
            work.area[1, slot] = 0
        for node in range(15):
            t = start + work.kronrod[0, node] * length
            s = t * t * (3 - 2 * t)
            stretch = 12 * s * t * (1 - t) * length
            _line(work, terms, s, single, double, floor, accuracy)
            for slot in range(LOCAL):
                work.area[1, slot] += work.line[0, slot] * (work.kronrod[1, node] * stretch)
            for slot in range(MEAN_OF_G):
                error += work.line[0, slot] * (work.kronrod[2, node] * stretch)
            error_of_g += work.line[0, MEAN_OF_G] * (work.kronrod[2, node] * stretch)
        count += 1
        scale = _scale(work.area, floor) if count == 1 else scale
        start, length = _decide(
            work.area,
            start,
            length,
            size_of(error) + floor * size_of(error_of_g) > accuracy * scale and count < _MOST_INTERVALS,
        )


@inner
def _add_triangles(
    work: Close,
    x: Elements,
    i: int,
    y: Elements,
    j: int,
    wavenumber: complex,
    single: complex,
    double: complex,
    floor: float,
    accuracy: float,
    swapped: bool,
    out: Array,
) -> None:
    """Add the integrals with x outside and y inside; `swapped` says that x is the column element."""
    apex, shortest, distance = 0, math.inf, 0.0
    for a in range(3):
        square = 0.0
        for axis in range(3):
            step = x.corners[i, (a + 1) % 3, axis] - x.corners[i, (a + 2) % 3, axis]
            square += step * step
        if square < shortest:
            apex, shortest = a, square
        distance += (x.ball[i, a] - y.ball[j, a]) * (x.ball[i, a] - y.ball[j, a])
    for a in range(3):
        for axis in range(3):
            work.corners[a, axis] = x.corners[i, (apex + a) % 3, axis]
    reach = math.sqrt(distance) + x.ball[i, 3] + y.ball[j, 3]
    terms = triangle_potential.prepare(work.source, y.corners[j], y.normal[j], y.measure[j], wavenumber, reach)
    sums = work.area
    if x.ball[i, 3] == 0:
        _line(work, terms, 0.0, single, double, floor, math.inf)
        sums = work.line
    else:
        _area(work, terms, single, double, floor, accuracy)
    for a in range(3):
        for b in range(3):
            outer = (apex + a) % 3
            out[3 * b + outer if swapped else 3 * outer + b] += sums[0, 3 * a + b]
    out[MEAN_OF_G] = sums[0, MEAN_OF_G]


@inner
def triangles(
    work: Close,
    form: Form,
    x: Elements,
    i: int,
    y: Elements,
    j: int,
    identical: bool,
    floor: float,
    accuracy: float,
    out: Array,
) -> None:
    """The closed form has no derivative in x, so the adjoint double layer swaps the two triangles."""
    wavenumber, cosine = form.green.wavenumber, 0.0
    for axis in range(3):
        cosine += x.normal[i, axis] * y.normal[j, axis]
    single = form.single - form.hypersingular * wavenumber * wavenumber * cosine
    double, adjoint = (0j, 0j) if identical else (form.double, form.adjoint)
    for slot in range(LOCAL):
        out[slot] = 0
    straight = double != 0 or (adjoint == 0 and x.ball[i, 3] <= y.ball[j, 3])
    if straight:
        _add_triangles(work, x, i, y, j, wavenumber, single, double, floor, accuracy, not straight, out)
        single = 0j
    swapped = adjoint != 0 or not straight
    if swapped:
        _add_triangles(work, y, j, x, i, wavenumber, single, adjoint, floor, accuracy, swapped, out)


@inner
def segments(work: Close, lanes: Lanes, form: Form, x: Elements, i: int, y: Elements, j: int, out: Array) -> None:
    """Bisect the longer piece until the two are well apart."""
    geometry, boxes = lanes.geometry, work.boxes
    pairs.put_pair(geometry, signed(0), x, i, y, j, signed(pairs.AS_GIVEN))
    for slot in range(LOCAL):
        out[slot] = 0
    boxes[0, 0], boxes[0, 1], boxes[0, 2], boxes[0, 3] = 0.0, 1.0, 0.0, 1.0
    depth, count = 1, 0
    while depth > 0:
        depth, count = depth - 1, count + 1
        u, du, v, dv = boxes[depth, 0], boxes[depth, 1], boxes[depth, 2], boxes[depth, 3]
        square = 0.0
        for axis in range(2):
            step = geometry[axis, 0] + (u + du / 2) * geometry[3 + axis, 0] - (v + dv / 2) * geometry[9 + axis, 0]
            square += step * step
        row, column = du * x.ball[i, 3], dv * y.ball[j, 3]
        if math.sqrt(square) < 2.5 * (row + column) and min(du, dv) > 1e-10 and count < _MOST_BOXES:
            axis = 0 if row > column else 2
            boxes[depth, axis + 1] /= 2
            for k in range(4):
                boxes[depth + 1, k] = boxes[depth, k]
            boxes[depth + 1, axis] += boxes[depth, axis + 1]
            depth += 2
            continue
        for q in range(len(_PIECE)):
            work.piece[q, 0], work.piece[q, 2] = u + du * _PIECE[q, 0], v + dv * _PIECE[q, 2]
        pairs.integrate(form, work.piece, lanes)
        for slot in range(LOCAL):
            out[slot] += complex(lanes.sums[2 * slot, 0], lanes.sums[2 * slot + 1, 0]) * (du * dv)
