"""For each kind of node, the inverse of what its equations would be on a plane."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dh2._arrays import Array, unique_rows
from dh2._mesh.unknowns import assembled, local_masses, local_stiffnesses
from dh2._solving.gmres import Map
from dh2._solving.laplacian import Surface, damped, inverse, root
from dh2.acoustics._equations import Equations
from dh2.acoustics._unknowns import COMBINED, SLOPE


def _symbols(equations: Equations, element: int, fixed: bool, s: Callable[[int], Array]) -> Array:
    """(outputs, inputs, λ), for the nodes of that element. `s` gives each domain's root."""
    g, tests = equations.geometry, equations.unknowns.tests
    front, back = int(g.front[element]), int(g.back[element])
    outer = (1 + equations.alphas[front] * s(front)) / 2  # times p + q/s
    if tests[SLOPE][element]:
        return np.array([[2 / (equations.alphas[front] * s(front))]])
    if not tests[COMBINED][element]:
        yielding = -equations.to_slope[element, 0] * equations.values.admittance[element]
        return np.array([[s(front) * (2 - g.lying[element]) if fixed else 1 / (1 + yielding / s(front))]])
    if back < 0:
        return np.array([[(s(front) if fixed else 1) / outer]])
    inner = (1 + equations.alphas[back] * s(back)) / 2  # times p − q·ratio/s
    a, b = 1 / s(front), equations.densities[back] / equations.densities[front] / s(back)
    return np.asarray(np.array([[b / outer, a / inner], [1 / outer, -1 / inner]]) / (a + b))


def _inverses(equations: Equations) -> Iterator[tuple[Array, Map]]:
    u, g = equations.unknowns, equations.geometry
    table, element = u.nodes.table[: g.count], u.nodes.corner[: u.nodes.own] // g.mesh.dimension
    stiffness, mass = (assembled(table, local(u.corners), u.nodes.own) for local in (local_stiffnesses, local_masses))
    wavenumbers = [damped(each, g.size / 2) for each in equations.wavenumbers.tolist()]
    places = u.corners.reshape(-1, g.mesh.dimension)[u.nodes.corner[: u.nodes.own]]
    lying = np.where(g.lying[element], g.groups.of_element[element], -1)
    _, kind = unique_rows(np.column_stack([g.front[element], g.back[element], g.closed[element], u.fixed, lying]))
    for nodes in (np.flatnonzero(kind == each) for each in range(kind.max() + 1)):
        first = int(element[nodes[0]])

        def symbols(eigenvalues: Array, first: int = first, fixed: bool = u.fixed[nodes[0]]) -> Array:
            return _symbols(equations, first, fixed, lambda side: root(eigenvalues, wavenumbers[side]))

        sides = [wavenumbers[domain] for domain in (g.front[first], g.back[first]) if domain >= 0]
        index = np.array([nodes, u.second[nodes]] if u.paired[nodes[0]] else [nodes])
        surface = Surface(stiffness[nodes][:, nodes], mass[nodes][:, nodes], places[nodes])
        yield index.ravel(), inverse(equations.card, surface, symbols, sides)


def preconditioner(equations: Equations) -> Map:
    """For rows on the equations' device."""
    card, inverses = equations.card, tuple(_inverses(equations))
    inverses = card.run(lambda: card.put(inverses)) if card else inverses

    def apply(loads: Any) -> Any:
        x = np.empty_like(loads)
        for index, solve in inverses:
            x[:, index] = solve(loads.take(index, axis=1))
        return x

    return apply
