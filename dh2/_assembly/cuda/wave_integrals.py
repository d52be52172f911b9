"""Integrals against plane waves, made on a GPU."""

import functools

import numpy as np

from dh2._arrays import Array, batches, in_3d
from dh2._assembly.cuda.structures import BATCH_BYTES, Structure, ints
from dh2._native.gpus import Gpu
from dh2._native.lists import grouped
from dh2._native.threads import check_wanted
from dh2._space.waves import WaveRule

_THREADS = 1 << 16  # enough to fill a GPU
_LEAST_SHARES = 32  # of the elements, among which the threads of one direction divide them


class GpuWaveIntegrals:
    """A GPU's `WaveIntegrals`."""

    def __init__(self, gpu: Gpu, rule: WaveRule) -> None:
        self._gpu = gpu
        self._rule = rule

    def loads(self, directions: Array, derivative: bool) -> Array:
        gpu = self._gpu
        table = self._rule.table
        size = self._rule.kind.function_count(self._rule.mesh)
        support = grouped(table.ravel(), np.arange(table.size), size)
        surface = self._uploaded_surface(np.zeros(1))

        def make(some: Array) -> Array:
            out = gpu.cupy.empty((len(some), size), np.complex128)
            gpu.launch_each("loads", out.size, surface, support, size, some, len(some), bool(derivative), out)
            return np.asarray(out.get())

        result = np.empty((len(directions), size), complex)
        for part in batches(np.full(len(directions), 16 * size), BATCH_BYTES):
            result[part] = gpu.run(functools.partial(make, in_3d(directions[part])))
        return result

    def radiated(self, centre: Array, directions: Array, single: Array, double: Array) -> Array:
        gpu = self._gpu
        elements = len(self._rule.table)
        densities = np.asarray(single, complex), np.asarray(double, complex)
        surface = self._uploaded_surface(centre)

        def make(some: Array) -> Array:
            shares = min(elements, _THREADS // len(some))
            out = gpu.cupy.empty((shares, len(some)), np.complex128)
            gpu.launch_each("radiate", out.size, surface, elements, *densities, some, len(some), shares, out)
            return np.asarray(out.get().sum(axis=0))

        result = np.empty(len(directions), complex)
        for part in batches(np.full(len(directions), _LEAST_SHARES), _THREADS):
            check_wanted()
            result[part] = gpu.run(functools.partial(make, in_3d(directions[part])))
        return result

    def _uploaded_surface(self, origin: Array) -> Structure:
        rule = self._rule
        normals = rule.normals(rule.nodes)
        arrays = in_3d(rule.nodes - origin), in_3d(normals), rule.of_nodes, rule.weighted_shapes, ints(rule.table)
        counts = rule.nodes.shape[1], normals.shape[1], rule.table.shape[1], len(rule.rule)
        return tuple(self._gpu.run(lambda: self._gpu.put((*arrays, *counts, complex(rule.wavenumber)))))
