"""What the caller asked for, checked and in one canonical form."""

import cmath
import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dh2._build import mesh_checks
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._schemes.interpolation import Interpolation
from dh2._space.kinds import SPACES, SpaceKind

OPERATORS = ("single_layer", "double_layer", "adjoint_double_layer", "hypersingular", "identity")
DEFAULT_TOLERANCE = 1e-4
TIGHTEST = 1e-8
LOOSEST = 1e-2
_INTERPOLATION_RANGES = {"degree": (1, 12), "eta1": (1e-2, 1e6), "eta2": (1e-2, 1e2), "leaf_size": (1, 100_000)}


@dataclass(frozen=True)
class Request:
    """An operator, without its mesh. It has either a tolerance or interpolation."""

    wavenumber: complex
    weights: tuple[complex, ...]  # of OPERATORS
    space: str | tuple[str, str]  # a pair only if the two differ
    tolerance: float | None
    interpolation: Interpolation | None

    @staticmethod
    def parse(
        wavenumber: Any,
        operator: Any = "single_layer",
        space: Any = "p0",
        tolerance: Any = None,
        interpolation: Any = None,
    ) -> "Request":
        """From the arguments of `dh2.build`."""
        if interpolation is not None and tolerance is not None:
            raise InputError("Give either a tolerance or interpolation, not both: the pure scheme has a fixed degree.")
        return Request(
            parse_wavenumber(wavenumber),
            _weights(operator),
            parse_space(space),
            tolerance=parse_tolerance(tolerance) if interpolation is None else None,
            interpolation=None if interpolation is None else _interpolation(interpolation),
        )

    def as_json(self) -> dict[str, Any]:
        """The keywords of `parse`."""
        return {
            "wavenumber": [self.wavenumber.real, self.wavenumber.imag],
            "operator": {name: [w.real, w.imag] for name, w in zip(OPERATORS, self.weights, strict=True) if w},
            "space": self.space if isinstance(self.space, str) else list(self.space),
            "tolerance": self.tolerance,
            "interpolation": self.interpolation and dataclasses.asdict(self.interpolation),
        }

    @property
    def kinds(self) -> tuple[SpaceKind, SpaceKind]:
        """The rows' space, and the columns'."""
        rows, columns = (self.space, self.space) if isinstance(self.space, str) else self.space
        return SPACES[rows], SPACES[columns]

    @property
    def accuracy(self) -> float:
        """The tolerance; or what the pure scheme, at about a digit a degree, may hope for."""
        if self.interpolation:
            return float(np.clip(10.0 ** -(self.interpolation.degree + 1), TIGHTEST, DEFAULT_TOLERANCE))
        assert self.tolerance
        return self.tolerance

    def shape(self, mesh: Mesh) -> tuple[int, int]:
        rows, columns = self.kinds
        return len(rows.unknowns(mesh)), len(columns.unknowns(mesh))

    def check(self, mesh: Mesh) -> list[str]:
        """Refuse what this mesh cannot carry. Returns the warnings."""
        single, double, adjoint, hypersingular, _ = self.weights
        if hypersingular and not all(kind.is_continuous for kind in self.kinds):
            raise InputError(
                "The hypersingular operator needs continuous functions: on p0 its integrals diverge. Use space p1."
            )
        for kind in dict.fromkeys(self.kinds):
            mesh_checks.check_space(mesh, kind)

        notes = []
        if double or adjoint or hypersingular:
            notes += mesh_checks.check_for_derivatives(mesh, by_parts=self.kinds if hypersingular else ())
        if single or double or adjoint or hypersingular:
            notes += mesh_checks.check_wavenumber(mesh, self.wavenumber, min(kind.degree for kind in self.kinds))
        return notes


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def parse_complex(value: Any, name: str) -> complex:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    is_pair = isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_real, value))
    if not is_pair and (not isinstance(value, numbers.Complex) or isinstance(value, bool)):
        raise InputError(f"{name} must be a number, or a pair [re, im], not {value!r:.60}.")
    try:
        number = complex(*value) if is_pair else complex(value)
    except OverflowError:
        number = complex(math.inf)
    if not cmath.isfinite(number) or max(abs(number.real), abs(number.imag)) > 1e100:
        raise InputError(f"{name} must be finite and below 1e100, not {number}.")
    return number + 0j  # no negative zeros, so that equal requests read alike


def parse_wavenumber(value: Any) -> complex:
    wavenumber = parse_complex(value, "The wavenumber")
    if wavenumber.imag < 0:
        raise InputError(
            f"The wavenumber {wavenumber:g} has a negative imaginary part, so the wave would grow with distance. "
            "The sign convention is exp(iκr), with time factor exp(−iωt): damping is Im κ > 0. "
            "If yours is exp(−iκr), conjugate κ, the vectors and the results."
        )
    return wavenumber


def parse_space(space: Any) -> str | tuple[str, str]:
    names = space if isinstance(space, list | tuple) else (space, space)
    if len(names) != 2 or not all(isinstance(name, str) and name in SPACES for name in names):
        raise InputError(
            f"The space must be one of {', '.join(SPACES)}, "
            f"or a pair of them for the rows and the columns, not {space!r:.60}."
        )
    return str(names[0]) if names[0] == names[1] else (names[0], names[1])


def parse_tolerance(tolerance: Any) -> float:
    if tolerance is None:
        return DEFAULT_TOLERANCE
    if not _is_real(tolerance) or not TIGHTEST * (1 - 1e-9) <= tolerance <= LOOSEST * (1 + 1e-9):
        raise InputError(f"The tolerance must be from 1e-8 to 1e-2, not {tolerance!r:.60}.")
    return float(tolerance)


def _weights(operator: Any) -> tuple[complex, ...]:
    terms = {operator: 1} if isinstance(operator, str) else operator
    if not isinstance(terms, Mapping):
        raise InputError("The operator must be a name, or a mapping from names to weights.")
    for name in terms:
        if name not in OPERATORS:
            raise InputError(f"There is no operator {name!r:.60}. Choose from {', '.join(OPERATORS)}.")
    weights = tuple(parse_complex(terms.get(name, 0), f"The weight of {name}") for name in OPERATORS)
    if max(map(abs, weights)) < 1e-100:
        raise InputError("The operator needs at least one weight that is not zero.")
    return weights


def _interpolation(given: Any) -> Interpolation:
    if not isinstance(given, Mapping):
        raise InputError(f"interpolation must be a mapping with keys from {', '.join(_INTERPOLATION_RANGES)}.")
    settings: dict[str, Any] = {}
    for name, value in given.items():
        if name not in _INTERPOLATION_RANGES:
            raise InputError(
                f"interpolation has no setting {name!r:.60}. Choose from {', '.join(_INTERPOLATION_RANGES)}."
            )
        low, high = _INTERPOLATION_RANGES[name]
        if not _is_real(value) or not low <= value <= high or type(low)(value) != value:
            kind = "a whole number" if isinstance(low, int) else "a number"
            raise InputError(f"interpolation's {name} must be {kind} from {low:g} to {high:g}, not {value!r:.60}.")
        settings[name] = type(low)(value)
    return Interpolation(**settings)
