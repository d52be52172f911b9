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
    apex, smallest = _best_apex(x, normal) if corners <= _FANS_UP_TO else (np.zeros(count, np.int64), -np.ones(count))
    fan = np.column_stack([np.zeros(corners - 2, np.int64), np.arange(1, corners - 1), np.arange(2, corners)])
    local = (apex[:, None, None] + fan) % corners
    collapsed = (x == np.roll(x, -1, axis=1)).all(axis=2).any(axis=1)
    hard = np.flatnonzero((smallest < -_FLAT) | ((smallest < _FLAT) & ~collapsed & (corners > 4)))
    if len(hard):
        ears, whole = _clipped(x[hard], normal[hard])
        local[hard[whole]] = ears[whole]
        if len(tangled := hard[~whole & (smallest[hard] < -_FLAT)]):
            raise InputError(
                f"the face with vertices {faces[tangled[0]].tolist()[:12]} crosses itself, "
                "so it cannot be split. Export triangles"
            )
    return np.asarray(np.take_along_axis(faces, local.reshape(count, -1), axis=1).reshape(count, -1, 3))


def _best_apex(x: Array, normal: Array) -> tuple[Array, Array]:
    """The corner whose fan's smallest triangle is largest, and that triangle's share of the face."""
    following, smallest = np.roll(x, -1, axis=1), np.empty(x.shape[1::-1])
    for apex in range(x.shape[1]):
        areas = np.einsum("pci,pi->pc", np.cross(x - x[:, apex, None], following - x[:, apex, None]), normal)
        smallest[apex] = np.delete(areas, [apex - 1, apex], axis=1).min(axis=1)
    best = smallest.max(axis=0)
    return (smallest >= best - _FLAT * np.abs(best)).argmax(axis=0), best / np.maximum((normal**2).sum(axis=1), 1e-300)


def _clipped(x: Array, normal: Array) -> tuple[Array, Array]:
    """Each step tries one corner of every face. Returns their triangles, and which faces were finished."""
    count, corners = x.shape[:2]
    axis = np.abs(normal).argmax(axis=1)
    plane = np.take_along_axis(x, (axis[:, None, None] + [1, 2]) % 3, axis=2)
    area = np.take_along_axis(normal, axis[:, None], axis=1)[:, 0]
    z, flat = plane[..., 0] + 1j * np.sign(area)[:, None] * plane[..., 1], 1e-3 * _FLAT * np.abs(area)
    before, after = (np.tile(np.roll(np.arange(corners), step), (count, 1)) for step in (1, -1))
    left, ears = np.ones((count, corners), bool), np.zeros((count, corners - 2, 3), np.int64)
    tip, made, failed = np.zeros((3, count), np.int64)
    for _ in range(_STEPS_A_CORNER * corners):
        face = np.flatnonzero((made < corners - 2) & (failed < corners - made))
        if not len(face):
            break
        ear = np.column_stack([before[face, tip[face]], tip[face], after[face, tip[face]]])
        a, b, c = z[face[:, None], ear].T[:, :, None]
        others, slack = z[face], flat[face, None]
        inside = left[face] & (others != a) & (others != b) & (others != c)
        for tail, head in ((a, b), (b, c), (c, a)):
            inside &= ((head - tail).conj() * (others - tail)).imag >= -slack
        good = ((((b - a).conj() * (c - a)).imag > slack) & ~inside.any(axis=1, keepdims=True) | (a == b) | (b == c))[
            :, 0
        ]
        tip[face], failed[face] = ear[:, 2], np.where(good, 0, failed[face] + 1)
        face, ear = face[good], ear[good]
        ears[face, made[face]], left[face, ear[:, 1]] = ear, False
        after[face, ear[:, 0]], before[face, ear[:, 2]] = ear[:, 2], ear[:, 0]
        tip[face] = after[face, ear[:, 2]]  # every other corner, so that no fan forms
        made[face] += 1
    return ears, made == corners - 2
