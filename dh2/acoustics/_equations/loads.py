"""The right side of a model's equations: the incident waves, less the field of what is given on the surfaces."""

import collections
from collections.abc import Callable

import numpy as np

from dh2._arrays import Array, across
from dh2._errors import InputError
from dh2._fields.potentials import Layers
from dh2._fields.waves import Waves
from dh2.acoustics._equations.equations import Equations, Products
from dh2.acoustics._equations.functions import Support
from dh2.acoustics._equations.numbering import SLOPE, VALUE
from dh2.acoustics._equations.rows import Family
from dh2.acoustics._model.sources import Case

_LOAD_SHARE = 0.01  # of the tolerance


def loads_of(equations: Equations, products: Products) -> Array:
    """(cases, equations)."""
    total = _incident_loads(equations)
    equations.contrast.clear(total)

    for block in equations.unknowns.blocks:
        given = equations.given_density(block.domain, block.layer)
        if given.any():
            adding = equations.adding_own(block.family)
            total -= (adding @ products(block)(given)[:, : adding.shape[1]].T).T

    if (local := equations.given_local_terms()) is not None:
        total -= local
    return total


def _incident_loads(equations: Equations) -> Array:
    total = np.zeros((equations.case_count, equations.unknowns.size), complex)
    for family, rows in equations.unknowns.rows.items():
        heard = [number for number, case in enumerate(equations.cases) if case.domain == family.domain]
        if not heard:
            continue
        support = rows.functions.own_support()
        alike = collections.defaultdict(list)
        for number in heard:
            alike[equations.cases[number].plane, len(equations.cases[number].places)].append(number)
        for numbers in alike.values():
            with np.errstate(over="ignore", invalid="ignore"):
                loads = _tested(equations, family, support, [equations.cases[number] for number in numbers])
                total[numbers] += (equations.adding(family) @ loads.T).T

    if not np.isfinite(total).all():
        raise InputError(
            f"At {equations.values.frequency:g} Hz the incident wave is not finite on the mesh. A plane wave has its "
            "amplitude at the origin, and in a lossy medium grows towards its source: move the mesh to the origin."
        )
    return total


def _tested(equations: Equations, family: Family, support: Support, cases: list[Case]) -> Array:
    """(cases, the family's equations), for sources of one kind and number. `support` is that of its own functions."""
    wavenumber = equations.wavenumbers[family.domain]
    count = equations.unknowns.rows[family].functions.own
    places = np.concatenate([case.places for case in cases])
    amplitudes = np.array([case.amplitudes_at(wavenumber) for case in cases])
    mesh, kind = support
    integrate: Callable[[Array, bool], Array]
    if cases[0].plane:
        accuracy = _LOAD_SHARE * equations.tolerance
        integrate = Waves(mesh, complex(wavenumber), kind, accuracy, equations.backend).loads
    else:
        integrate = Layers(mesh, complex(wavenumber), kind, equations.tolerance, equations.backend).point_source_loads

    def with_images(derivative: bool) -> Array:
        by_image = integrate(places, derivative).reshape(*amplitudes.shape, -1)
        return across(np.add, by_image * amplitudes[..., None])

    total = np.zeros((len(cases), count), complex)
    if family.test != SLOPE:
        total += with_images(derivative=False)
    if family.test != VALUE:
        total += with_images(derivative=True) * equations.alphas[family.domain, family.size_class]
    return total
