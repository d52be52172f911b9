"""The power of a model's driven parts.

As ½ Re ∫ p·v̄ over those parts it is a small difference of large terms wherever they are small in wavelengths, or face a
resonator, and the discretisation's error can outweigh it. So it is taken where it goes, as a sum of terms of one sign:
into the far field, into impedances, and into lossy fluids.

For a domain with the densities f = (p, q), the kernel's imaginary part gives the form ⟨f, Im G f⟩ = −Im ∫ p·q̄. Without
loss that is Re κ times the far field's square. With loss it is Im κ² times the integral of |u|² over the domain.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, lengths_of
from dh2._backend.context import Context
from dh2._build.request import Request
from dh2._element.geometry import local_masses
from dh2._fields.waves import Waves
from dh2._operator.blocks import BlockOperator
from dh2.acoustics._equations.layers import DOUBLE, SINGLE
from dh2.acoustics._model.boundary import ABSORBING, DIRICHLET, DRIVEN
from dh2.acoustics._results.solution import PATTERN_SHARE, Solution

# A model that is larger than this κ·diameter, and whose p and v are at least so much in phase, needs no detour.
_LARGE = 60
_IN_PHASE = 0.3
_NEXT_TO_NONE = 1e-3
# A slighter loss than this Im κ·diameter would drown in the operators' error. It is raised to that, and its effect is
# scaled back, which errs by about a third of it.
_LEAST_DECAY = 0.01
_LOSS_ERROR = 2e-3  # of the power, that the operators for a loss may err by
_LOOSEST = 1e-4  # of their tolerances
_TIGHTEST = 1e-11
_ATTEMPTS = 3
_OPERATORS = {
    (SINGLE, SINGLE): ("single_layer", 1),
    (SINGLE, DOUBLE): ("double_layer", -2),
    (DOUBLE, DOUBLE): ("hypersingular", -1),
}


class Power(NamedTuple):
    watts: float
    error: float = 0.0  # where a loss is so slight that the operators' own error shows


def _surface_product(solution: Solution, sides: Array) -> Array:
    """(cases, sides): ∫ p·q̄ on each of these own sides."""
    equations = solution.equations
    geometry = solution.geometry
    degree = equations.unknowns.degree
    elements = sides // 2
    p = solution.on_sides(sides)
    q = equations.traces(solution.x)[1][:, elements, sides % 2]
    masses = local_masses(geometry.own_nodes[elements], degree, degree)
    return np.asarray(np.einsum("kea,eab,keb->ke", p, masses, q.conj()))


def outflow(solution: Solution, *kinds: int) -> Array:
    """For each case, the complex power ½ ∫ p·v̄ of the parts of these kinds."""
    sides = solution.geometry.own_sides(solution.geometry.acting(*kinds))
    return np.asarray(_surface_product(solution, sides) @ (0.5 / solution.equations.to_slope.flat[sides].conj()))


def has_unknown_velocities(solution: Solution) -> bool:
    """Whether a sheet has a pressure of its own on each side. Only the sum of its two velocities is then solved for."""
    geometry = solution.geometry
    is_given = geometry.is_sheet & geometry.having(*DIRICHLET).all(axis=1)
    return bool(np.diff(solution.equations.given_p[is_given[: geometry.count]], axis=1).any())


def driven_power(solution: Solution) -> Power:
    """Of a solution with one case and no source."""
    put_in = complex(outflow(solution, *DRIVEN)[0])
    is_large = abs(solution.equations.wavenumbers[0]) * solution.geometry.diameter > _LARGE
    if is_large and put_in.real > _IN_PHASE * abs(put_in) and not has_unknown_velocities(solution):
        return Power(put_in.real)

    domains = [_Domain(solution, number) for number in sorted({each for each, _ in solution.equations.unknowns.layers})]
    power = -float(outflow(solution, *ABSORBING)[0].real)
    for domain in domains:
        power += domain.radiated() + domain.lost_to_drag()
    error = 0.0
    for domain in domains:
        lost = domain.lost_to_decay(others=abs(power))
        power += lost.watts
        error += lost.error
    return Power(max(power, 0.0), error)


def is_damped_by_the_mesh(solution: Solution, power: Power) -> bool:
    """Whether p and v are much in phase on the driven parts, though next to none of that power arrives anywhere."""
    if not solution.geometry.interior:
        return False
    put_in = complex(outflow(solution, *DRIVEN)[0])
    sides = solution.geometry.own_sides(solution.geometry.acting(*DRIVEN))
    apparent = np.abs(_surface_product(solution, sides)[0]) @ np.abs(0.5 / solution.equations.to_slope.flat[sides])
    return bool(abs(put_in.real) > _IN_PHASE * apparent and power.watts < _NEXT_TO_NONE * abs(put_in.real))


class _Domain:
    """What one fluid takes. All powers are without the images'."""

    def __init__(self, solution: Solution, number: int) -> None:
        self._solution = solution
        self._equations = solution.equations
        self._number = number
        self._wavenumber = complex(self._equations.wavenumbers[number])
        self._density = complex(self._equations.densities[number])

        geometry = solution.geometry
        self._is_open = number == 0 and not geometry.interior
        self._images = len(geometry.mirrors.images_behind(geometry.domains[number].recess))
        self._omega = 2 * np.pi * self._equations.values.frequency
        self._watts = self._density.real / (2 * self._omega * abs(self._density) ** 2) / self._images  # of the form

        points = geometry.nodes[(geometry.domain == number).any(axis=1)].reshape(-1, geometry.mesh.dimension)
        self._centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self._diameter = 2 * float(lengths_of(points - self._centre).max())

    def radiated(self) -> float:
        """What the densities would send to the far field if the fluid had no loss."""
        return self._watts * self._far_form(self._wavenumber.real) if self._is_open else 0.0

    def lost_to_drag(self) -> float:
        """The term of a complex density, which acts on Re ∫ p·q̄, a difference of kinetic and potential energy."""
        if not self._density.imag:
            return 0.0
        geometry = self._solution.geometry
        sides = geometry.own_sides(geometry.is_active & (geometry.domain == self._number))
        product = _surface_product(self._solution, sides).sum()
        return float(-product.real * self._density.imag / (2 * self._omega * abs(self._density) ** 2))

    def lost_to_decay(self, others: float) -> Power:
        """What Im κ adds to the form. `others` is the power that goes elsewhere, beside which this may be small."""
        kappa = self._wavenumber
        if not kappa.imag:
            return Power(0.0)
        least = _LEAST_DECAY / self._diameter
        if self._solution.geometry.mesh.dimension == 2:  # whose kernel is linear in the loss only while that is ≪ κ
            least = min(least, 3 * _LEAST_DECAY * kappa.real)
        decay = max(kappa.imag, least)
        share = kappa.imag / decay

        without_loss = self._far_form(kappa.real)
        spurious = 0.0  # a closed domain's far field is all error, but for what dropping its loss adds
        if not self._is_open:
            spurious = without_loss - (self._far_form(kappa) if kappa.imag * self._diameter < 1 else 0)

        tolerance = _LOOSEST
        for _ in range(_ATTEMPTS):
            form, error = self._form(complex(kappa.real, decay), tolerance)
            lost = share * (form - without_loss) + spurious
            allowed = _LOSS_ERROR * (abs(lost) + others / abs(self._watts))
            if share * error <= allowed or tolerance <= _TIGHTEST:
                break
            tolerance = max(tolerance * np.clip(0.3 * allowed / (share * error), 1e-4, 0.1), _TIGHTEST)
        possible = max(lost, -without_loss if self._is_open else 0.0)  # the whole form is an integral of a square
        return Power(self._watts * possible, abs(self._watts) * max(share * error, possible - lost))

    def _far_form(self, wavenumber: complex) -> float:
        """Re κ times the integral of the far field's square over all directions."""
        dimension = self._solution.geometry.mesh.dimension
        directions, weights = all_round(dimension, int(0.6 * abs(wavenumber) * self._diameter) + 8)
        pattern = np.zeros(len(directions), complex)
        accuracy = PATTERN_SHARE * self._equations.tolerance
        for (mesh, kind), single, double in self._solution.layers(self._number, self._centre):
            waves = Waves(mesh, complex(wavenumber), kind, accuracy, self._equations.backend)
            pattern += waves.pattern(directions, single[0], double[0])
        return float(wavenumber.real * (np.abs(pattern) ** 2 @ weights))

    def _form(self, wavenumber: complex, tolerance: float) -> tuple[float, float]:
        """⟨f, Im G f⟩ by operators that are built to that tolerance, and its error by their sampled rows."""
        equations = self._equations
        densities = {}
        for layer in (SINGLE, DOUBLE):
            if (self._number, layer) in equations.unknowns.layers:
                density = equations.density(self._number, layer, self._solution.x)[0]
                densities[layer] = np.array([density.real, density.imag], complex)

        form = 0.0
        error = 0.0
        for of_rows, of_columns in itertools.combinations_with_replacement(densities, 2):
            name, factor = _OPERATORS[of_rows, of_columns]
            request = dataclasses.replace(Request.parse(wavenumber, name, "p1"), tolerance=tolerance)
            mesh, selection = equations.unknowns.between_layers(self._number, of_rows, of_columns)
            operator = BlockOperator(mesh, request, selection)
            if operator.is_zero:
                continue
            stored = operator.stored(Context.on(equations.backend.device))
            products = stored.multiply(densities[of_columns])
            form += factor * float((densities[of_rows].real * products.imag).sum())

            areas: Array = equations.unknowns.layers[self._number, of_rows].functions.areas_by_body.sum(axis=0)
            missed = stored.exact.missed(densities[of_columns], products).imag
            missed_by_area = np.abs(missed / areas[stored.exact.rows]).mean(axis=1)
            error += abs(factor) * float(missed_by_area @ np.abs(densities[of_rows]) @ areas)
        return form, error


def all_round(dimension: int, count: int) -> tuple[Array, Array]:
    """Directions and weights that integrate spherical harmonics, or in 2D Fourier modes, of degrees below 2·count."""
    angles = np.pi * (np.arange(2 * count) + 0.5) / count
    if dimension == 2:
        return np.column_stack([np.cos(angles), np.sin(angles)]), np.full(2 * count, np.pi / count)
    heights, weights = np.polynomial.legendre.leggauss(count)
    rings = np.outer(np.sqrt(1 - heights**2), np.exp(1j * angles)).ravel()
    directions = np.column_stack([rings.real, rings.imag, np.repeat(heights, 2 * count)])
    return directions, np.repeat(weights, 2 * count) * np.pi / count
