"""For each kind of node, the inverse of what its equations would be on a plane."""

from typing import Any

import numpy as np

from dh2._arrays import Array, groups, unique_rows
from dh2._element.geometry import chord_matrices
from dh2._solving.laplacian import damped, function_of, root
from dh2._solving.maps import Map
from dh2._space.kinds import Laplacian
from dh2._space.matrices import assembled
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._equations.functions import NONE
from dh2.acoustics._equations.unknowns import SLOPE, VALUE
from dh2.acoustics._model.geometry import SOLID


class _Plane:
    """The equations of one node, if all round it the surface were a plane that is like it."""

    def __init__(self, equations: Equations, node: int) -> None:
        unknowns = equations.unknowns
        self._equations = equations
        self._element = int(unknowns.elements[node])
        self._is_given = bool(unknowns.is_given[node])
        self._front = int(equations.geometry.front[self._element])
        self._back = int(equations.geometry.back[self._element])

        size_class = unknowns.coupling.size_class[self._element]
        radius = unknowns.coupling.sizes[size_class] / 2
        self._alphas = equations.alphas[:, size_class]
        self._damped = [damped(each, radius) for each in equations.wavenumbers.tolist()]
        self.wavenumbers = [self._damped[domain] for domain in (self._front, self._back) if domain != SOLID]

    def inverse_symbols(self, eigenvalues: Array) -> Array:
        """(unknowns, equations, λ)."""
        equations = self._equations
        element = self._element
        s = root(eigenvalues, self._damped[self._front])
        alpha = self._alphas[self._front]
        if equations.unknowns.tests[SLOPE][element]:
            return np.array([[2 / (alpha * s)]])
        if equations.unknowns.tests[VALUE][element]:
            if self._is_given:
                return np.array([[s if equations.geometry.lying[element] else s * 2]])
            q_over_p = -equations.to_slope[element, 0] * equations.values.admittance[element]
            return np.array([[1 / (1 + q_over_p / s)]])

        outer = (1 + alpha * s) / 2  # the outer equation is this times p + q/s
        if self._back == SOLID:
            return np.array([[(s if self._is_given else 1) / outer]])
        inner_s = root(eigenvalues, self._damped[self._back])
        inner = (1 + self._alphas[self._back] * inner_s) / 2  # and the inner one this times p − b·q
        a = 1 / s
        b = equations.densities[self._back] / equations.densities[self._front] / inner_s
        return np.asarray(np.array([[b / outer, a / inner], [1 / outer, -1 / inner]]) / (a + b))


def _kinds_of_nodes(equations: Equations) -> list[Array]:
    """The own nodes, in sets that have one `_Plane`."""
    unknowns = equations.unknowns
    geometry = equations.geometry
    element = unknowns.elements[: unknowns.nodes.own]
    group_in_mirror = np.where(geometry.lying[element], geometry.groups.of_element[element], -1)
    of_surface = geometry.front[element], geometry.back[element], geometry.closed[element]
    traits = *of_surface, unknowns.is_given, group_in_mirror, unknowns.coupling.size_class[element]
    _, kind = unique_rows(np.column_stack(traits))
    return [nodes for _, nodes in groups(kind)]


def preconditioner(equations: Equations) -> Map:
    """For rows on the equations' back end."""
    unknowns = equations.unknowns
    backend = equations.backend
    local = chord_matrices(equations.geometry.own_corners, unknowns.degree)
    stiffness, mass = (assembled(unknowns.nodes.own_table, each, unknowns.nodes.own) for each in local)

    def inverse_for(nodes: Array) -> tuple[Any, Map]:
        """Their unknowns' numbers, on the back end, and the map for those."""
        plane = _Plane(equations, int(nodes[0]))
        laplacian = Laplacian(stiffness[nodes][:, nodes], mass[nodes][:, nodes], unknowns.places[nodes])
        inverse = function_of(backend.sparse_maps, laplacian, plane.inverse_symbols, plane.wavenumbers)
        second = unknowns.second[nodes]
        numbers = np.concatenate([nodes, second[second != NONE]])
        return backend.run(lambda: backend.algebra.put(numbers)), inverse

    inverses = [inverse_for(nodes) for nodes in _kinds_of_nodes(equations)]

    def apply(loads: Any) -> Any:
        x = np.empty_like(loads)
        for numbers, inverse in inverses:
            x[:, numbers] = inverse(loads.take(numbers, axis=1))
        return x

    return apply
