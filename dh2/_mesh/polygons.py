"""Split faces of more than three corners into triangles."""

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError

_FANS_UP_TO = 1000  # corners; the search for a fan's apex is quadratic in them
_STEPS_A_CORNER = 40
_FLAT = 1e-9


def triangulated(points: Array, faces: Array) -> Array:
    """(faces, corners − 2, 3). A face that no fan covers properly loses one ear after another."""
    count, corners = faces.shape
    if corners == 3:
        return faces[:, None]
    x = points[faces] - points[faces[:, :1]]
    normal = np.cross(x, np.roll(x, -1, axis=1)).sum(axis=1)

    apex, smallest = _best_apex(x, normal)
    fan = np.column_stack([np.zeros(corners - 2, np.int64), np.arange(1, corners - 1), np.arange(2, corners)])
    local = (apex[:, None, None] + fan) % corners

    is_folded = smallest < -_FLAT
    has_double_corner = (x == np.roll(x, -1, axis=1)).all(axis=2).any(axis=1)
    has_needless_sliver = (smallest < _FLAT) & ~has_double_corner & (corners > 4)
    hard = np.flatnonzero(is_folded | has_needless_sliver)
    if len(hard):
        ears, is_whole = _Clipping(x[hard], normal[hard]).run()
        local[hard[is_whole]] = ears[is_whole]
        tangled = hard[~is_whole & is_folded[hard]]
        if len(tangled):
            raise InputError(
                f"the face with vertices {faces[tangled[0]].tolist()[:12]} crosses itself, "
                "so it cannot be split. Export triangles"
            )
    return np.asarray(np.take_along_axis(faces, local.reshape(count, -1), axis=1).reshape(count, -1, 3))


def _best_apex(x: Array, normal: Array) -> tuple[Array, Array]:
    """The corner whose fan's smallest triangle is largest, and that triangle's share of the face."""
    count, corners, _ = x.shape
    if corners > _FANS_UP_TO:
        return np.zeros(count, np.int64), -np.ones(count)
    following = np.roll(x, -1, axis=1)
    smallest = np.empty((corners, count))
    for apex in range(corners):
        areas = np.einsum("pci,pi->pc", np.cross(x - x[:, apex, None], following - x[:, apex, None]), normal)
        smallest[apex] = np.delete(areas, [apex - 1, apex], axis=1).min(axis=1)
    best = smallest.max(axis=0)
    return (smallest >= best - _FLAT * np.abs(best)).argmax(axis=0), best / np.maximum((normal**2).sum(axis=1), 1e-300)


def _left_of(tail: Array, head: Array, point: Array) -> Array:
    """Twice the signed area of these complex points' triangle."""
    return np.asarray(((head - tail).conj() * (point - tail)).imag)


class _Clipping:
    """Ear clipping, of many faces at once. Each step tries one corner, the tip, of every unfinished face."""

    def __init__(self, x: Array, normal: Array) -> None:
        count, self._corners, _ = x.shape

        # Each face is projected along the axis nearest its normal, to complex numbers that run anticlockwise.
        axis = np.abs(normal).argmax(axis=1)
        plane = np.take_along_axis(x, (axis[:, None, None] + [1, 2]) % 3, axis=2)
        area = np.take_along_axis(normal, axis[:, None], axis=1)[:, 0]
        self._z = plane[..., 0] + 1j * np.sign(area)[:, None] * plane[..., 1]
        self._slack = 1e-3 * _FLAT * np.abs(area)

        # The corners that are left form a ring.
        ring = np.tile(np.arange(self._corners), (count, 1))
        self._before = np.roll(ring, 1, axis=1)
        self._after = np.roll(ring, -1, axis=1)
        self._is_left = np.ones(ring.shape, bool)

        self._ears = np.zeros((count, self._corners - 2, 3), np.int64)
        self._made = np.zeros(count, np.int64)
        self._tip = np.zeros(count, np.int64)
        self._failed = np.zeros(count, np.int64)  # tries since the last ear

    def run(self) -> tuple[Array, Array]:
        """Returns the faces' triangles, and which faces were finished."""
        for _ in range(_STEPS_A_CORNER * self._corners):
            face = np.flatnonzero((self._made < self._corners - 2) & (self._failed < self._corners - self._made))
            if not len(face):
                break
            tip = self._tip[face]
            triangle = np.column_stack([self._before[face, tip], tip, self._after[face, tip]])
            is_ear = self._is_ear(face, triangle)
            self._tip[face] = triangle[:, 2]
            self._failed[face] = np.where(is_ear, 0, self._failed[face] + 1)
            self._cut_off(face[is_ear], triangle[is_ear])
        return self._ears, self._made == self._corners - 2

    def _is_ear(self, face: Array, triangle: Array) -> Array:
        """It is convex and holds no other corner, or its tip stands twice."""
        a, b, c = self._z[face[:, None], triangle].T[:, :, None]
        others = self._z[face]
        slack = self._slack[face, None]
        is_inside = self._is_left[face] & (others != a) & (others != b) & (others != c)
        for tail, head in ((a, b), (b, c), (c, a)):
            is_inside &= _left_of(tail, head, others) >= -slack
        is_clear = (_left_of(a, b, c) > slack) & ~is_inside.any(axis=1, keepdims=True)
        return np.asarray((is_clear | (a == b) | (b == c))[:, 0])

    def _cut_off(self, face: Array, ear: Array) -> None:
        before, tip, after = ear.T
        self._ears[face, self._made[face]] = ear
        self._made[face] += 1
        self._is_left[face, tip] = False
        self._after[face, before] = after
        self._before[face, after] = before
        self._tip[face] = self._after[face, after]  # every other corner, so that no fan forms
