"""The integrals of `waves`, on a card."""

import functools

import numpy as np

from dh2._arrays import Array, batches
from dh2._assembly.cuda.structures import BATCH_BYTES, Structure, ints
from dh2._assembly.elements import in_3d
from dh2._mesh.geometry import scaled_normals
from dh2._mesh.mesh import Mesh
from dh2._native.cards import Card
from dh2._native.lists import grouped
from dh2._native.threads import check_wanted

_THREADS = 1 << 16  # enough to fill a card


class CardWaves:
    """`rule` has the rows u, v and weight, and positions count from `origin`."""

    def __init__(self, card: Card, mesh: Mesh, linear: bool, wave: tuple[complex, Array, Array]) -> None:
        (wavenumber, rule, origin), three = wave, np.arange(3) % mesh.dimension
        self._card, corners = card, mesh.vertices[mesh.elements] - origin
        self._unknown = mesh.elements if linear else np.arange(len(corners))[:, None]
        self._size = len(mesh.vertices) if linear else len(corners)
        unknown = ints(self._unknown[:, three % self._unknown.shape[1]])
        tables = in_3d(corners[:, three]), in_3d(scaled_normals(corners)), unknown, rule, len(rule), complex(wavenumber)
        self._surface: Structure = card.run(lambda: card.put(tables))

    def loads(self, directions: Array, derivative: bool) -> Array:
        card, size, (count, shapes) = self._card, self._size, self._unknown.shape
        support = grouped(self._unknown.ravel(), np.repeat(np.arange(count), shapes), size)

        def make(some: Array) -> Array:
            out = card.cupy.empty((len(some), size), np.complex128)
            card.launch_each("loads", out.size, self._surface, support, size, some, len(some), bool(derivative), out)
            return np.asarray(out.get())

        result = np.empty((len(directions), size), complex)
        for part in batches(np.full(len(directions), 16 * size), BATCH_BYTES):
            result[part] = card.run(functools.partial(make, in_3d(directions[part])))
        return result

    def radiated(self, directions: Array, single: Array, double: Array) -> Array:
        card, elements, result = self._card, len(self._unknown), np.empty(len(directions), complex)
        densities = tuple(np.asarray(each, complex) for each in (single, double))

        def make(some: Array) -> Array:
            shares = min(elements, _THREADS // len(some))
            out = card.cupy.empty((shares, len(some)), np.complex128)
            card.launch_each("radiate", out.size, self._surface, elements, *densities, some, len(some), shares, out)
            return np.asarray(out.get().sum(axis=0))

        for part in batches(np.full(len(directions), 32), _THREADS):
            check_wanted()
            result[part] = card.run(functools.partial(make, in_3d(directions[part])))
        return result
