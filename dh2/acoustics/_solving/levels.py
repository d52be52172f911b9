"""The measure of a solution: its size, and the size of an error in it, on each body and each part by itself."""

import functools

import numpy as np

from dh2._arrays import Array
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._model.boundary import CONTINUOUS

_QUIETEST = 1e-6  # of the loudest level. A part that is quieter, as by symmetry, is measured against this.
_QUIET_NODE = 0.03  # of its zone's level


class Levels:
    """Root mean squares over the unknowns of each zone (`Unknowns.zones`). Vectors are (cases, unknowns) rows.

    An unknown q = ∂p/∂n counts as the pressure that it makes, which is q times a length. It is measured against that
    and the pressure at its nodes together, since a q that is small beside p matters to no field.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._unknowns = equations.unknowns
        self._zones = equations.unknowns.zones

    @functools.cached_property
    def _lengths(self) -> Array:
        """For each unknown, about the distance over which a field on its body changes."""
        domain = self._equations.geometry.domain.flat[self._unknowns.sides]
        return np.asarray(np.abs(self._equations.alphas[domain, self._unknowns.size_class]))

    @functools.cached_property
    def _density_ratios(self) -> Array:
        """For each unknown between two fluids, the density behind its surface over that in front; and else 1."""
        equations = self._equations
        sides = self._unknowns.sides
        is_between = equations.geometry.having(*CONTINUOUS).flat[sides]
        return np.where(is_between, np.abs(equations.slope_factors.flat[sides ^ 1]), 1.0)

    @functools.cached_property
    def units(self) -> Array:
        """What turns each unknown into a pressure."""
        return np.where(self._unknowns.is_slope, self._lengths * np.maximum(self._density_ratios, 1), 1.0)

    @functools.cached_property
    def weights(self) -> Array:
        """Factors on the unknowns under which each zone weighs the same in a vector's Euclidean norm."""
        return np.asarray(self.units * np.sqrt(self._zones.means.mean(axis=0)))

    def amplitudes(self, x: Array) -> Array:
        """The pressure that each unknown is measured against."""
        unknowns = self._unknowns
        pressure = np.abs(x[:, unknowns.beside])
        beside = np.where(unknowns.is_slope[unknowns.beside], self._given, pressure)
        return np.where(unknowns.is_slope, np.hypot(np.abs(x) * self.units, beside), pressure)

    @functools.cached_property
    def _given(self) -> Array:
        """For each case and unknown, the modulus of the pressure that is given at its node."""
        return np.asarray(np.abs(self._equations.drives[:, :1] * self._equations.given_p.flat[self._unknowns.pieces]))

    def of_equations(self, x: Array) -> Array:
        """The size of each equation's terms, as a pressure.

        Within a light fluid, such as air in water, the slope is far smaller than the unknown, which is that outside.
        """
        unknowns = self._unknowns
        is_light = (unknowns.beside != np.arange(unknowns.size)) & (self._density_ratios < 1)
        sizes = self.amplitudes(np.where(is_light, x * self._density_ratios, x))
        sizes[:, unknowns.beside[is_light]] = self.amplitudes(x)[:, is_light]
        return sizes

    def of(self, x: Array) -> Array:
        """(cases, zones): the levels of a solution."""
        levels = self._root_mean_squares(self.amplitudes(x))
        if len(self._equations.contrast.nodes):  # in a shadow, their total pressure is far below the scattered one
            levels = np.minimum(levels, self._root_mean_squares(self.amplitudes(x + self._equations.contrast.incident)))
        return np.asarray(np.maximum(levels, _QUIETEST * levels.max(axis=1, keepdims=True)))

    def relative(self, errors: Array, levels: Array) -> Array:
        """For each case, the largest error of any zone over that zone's level."""
        sizes = self._root_mean_squares(np.abs(errors) * self.units)
        unmeasurable = np.where(sizes == 0, 0.0, np.inf)
        return np.asarray(np.divide(sizes, levels, out=unmeasurable, where=levels > 0).max(axis=1))

    def relative_by_node(self, errors: Array, x: Array) -> Array:
        """The same, but with each unknown's error over its own amplitude, unless that is far below its zone's level.

        This sees an error that gathers in a quiet cavity of a loud body.
        """
        floors = _QUIET_NODE * self.of(x)[:, self._zones.smallest]
        sizes = np.maximum(self.amplitudes(x), floors) + 1e-300
        return np.asarray(self._root_mean_squares(np.abs(errors) * self.units / sizes).max(axis=1))

    def _root_mean_squares(self, moduli: Array) -> Array:
        peaks = moduli.max(axis=1, keepdims=True) + 1e-300  # so that squares neither overflow nor vanish
        return np.asarray(peaks * np.sqrt((self._zones.means @ ((moduli / peaks) ** 2).T).T))
