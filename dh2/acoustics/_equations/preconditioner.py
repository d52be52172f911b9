"""For each section of unknowns, the inverse of what its equations would be on a plane."""

from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._solving.laplacian import damped, function_of, root
from dh2._solving.maps import Map
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._equations.numbering import SLOPE, VALUE
from dh2.acoustics._equations.sections import Section, Term
from dh2.acoustics._model.boundary import SCREEN

_AS_FIRST_AND_FALL = np.array([[1.0, 0.0], [1.0, -1.0]])  # its own inverse


class _Plane:
    """The equations of a section's typical node, if all round it the surface were a plane that is like it."""

    def __init__(self, equations: Equations, section: Section) -> None:
        self._equations = equations
        self._section = section
        self._slopes = section.slopes * equations.slope_factors[section.element]
        sizes = equations.unknowns.coupling.sizes
        self._damped = {
            term.family: damped(complex(equations.wavenumbers[term.family.domain]), sizes[term.family.size_class] / 2)
            for term in section.terms
        }
        self.wavenumbers = list(dict.fromkeys(self._damped.values()))

        # Across a light screen the pressure's fall is so slight that it must be fitted by itself.
        is_screen = len(section.unknowns) == 2 and equations.geometry.having(SCREEN)[section.element].all()
        is_light = is_screen and np.abs(self._slopes).max() > min(map(abs, self.wavenumbers))
        self.basis = _AS_FIRST_AND_FALL if is_light else np.eye(len(section.unknowns))

    def inverse_symbols(self, eigenvalues: Array) -> Array:
        """(unknowns, equations, λ), with the unknowns in the plane's `basis`."""
        count = len(self._section.unknowns)
        symbols = np.zeros((len(eigenvalues), count, count), complex)
        for term in self._section.terms:
            weight = self._equations.row_weights[term.family][term.function]
            symbols[:, term.equation] += weight * self._symbol_of(term, root(eigenvalues, self._damped[term.family]))
        return np.asarray(np.linalg.inv(symbols @ self.basis).transpose(1, 2, 0))

    def _symbol_of(self, term: Term, s: Array) -> Array:
        """(λ, unknowns). V is 1/(2s), W is s/2, and the double layers vanish."""
        geometry = self._equations.geometry
        element = self._section.element
        of_sides = np.zeros(2)  # with which each side's layers act on this one, besides its own
        of_sides[term.side] = geometry.in_mirror[element, term.side]
        of_sides[1 - term.side] = geometry.is_sheet[element]
        p, other_p = self._section.pressures[term.side], of_sides @ self._section.pressures
        q, other_q = self._slopes[term.side], of_sides @ self._slopes

        of_value = (p + other_p + (q + other_q) / s[:, None]) / 2
        of_slope = (q - other_q + (p - other_p) * s[:, None]) / 2
        alpha = self._equations.alphas[term.family.domain, term.family.size_class]
        return np.asarray(of_value * (term.family.test != SLOPE) + alpha * of_slope * (term.family.test != VALUE))


def preconditioner(equations: Equations) -> Map:
    """For rows on the equations' back end."""
    backend = equations.backend

    def inverse_for(section: Section) -> tuple[Any, Map]:
        """Its unknowns' numbers, on the back end, and the map for those."""
        plane = _Plane(equations, section)
        maps = backend.sparse_maps
        inverse = function_of(maps, section.laplacian, plane.inverse_symbols, plane.wavenumbers, plane.basis)
        return backend.run(lambda: backend.algebra.put(section.unknowns.ravel())), inverse

    inverses = [inverse_for(section) for section in equations.unknowns.sections]

    def apply(loads: Any) -> Any:
        x = np.empty_like(loads)
        for numbers, inverse in inverses:
            x[:, numbers] = inverse(loads.take(numbers, axis=1))
        return x

    return apply
