"""What the caller asked for, checked and in one canonical form."""

import cmath
import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dh2._arrays import first_equal
from dh2._errors import InputError
from dh2._mesh.geometry import edge_lengths
from dh2._mesh.mesh import Mesh, element_name
from dh2._mesh.orientation import inward_element
from dh2._mesh.topology import Facets, facets_of
from dh2._mesh.unknowns import SPACES, unknowns_of
from dh2._schemes.interpolation import Interpolation

OPERATORS = ("single_layer", "double_layer", "adjoint_double_layer", "hypersingular", "identity")
DEFAULT_TOLERANCE, TIGHTEST, LOOSEST = 1e-4, 1e-8, 1e-2
_CURE = "Inline meshes are never changed: mend it, or load it from a file, which repairs it."
_INTERPOLATION_RANGES = {"degree": (1, 12), "eta1": (1e-2, 1e6), "eta2": (1e-2, 1e2), "leaf_size": (1, 100_000)}


@dataclass(frozen=True)
class Request:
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
        if interpolation is None:
            return Request(
                parse_wavenumber(wavenumber), _weights(operator), parse_space(space), parse_tolerance(tolerance), None
            )
        if tolerance is not None:
            raise InputError("Give either a tolerance or interpolation, not both: the pure scheme has a fixed degree.")
        return Request(
            parse_wavenumber(wavenumber), _weights(operator), parse_space(space), None, _interpolation(interpolation)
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
    def spaces(self) -> tuple[str, str]:
        """The rows', and the columns'."""
        return (self.space, self.space) if isinstance(self.space, str) else self.space

    @property
    def accuracy(self) -> float:
        """The tolerance; or what the pure scheme, at about a digit a degree, may hope for."""
        return self.tolerance or float(
            np.clip(10.0 ** -(getattr(self.interpolation, "degree", 0) + 1), TIGHTEST, DEFAULT_TOLERANCE)
        )

    def shape(self, mesh: Mesh) -> tuple[int, int]:
        return len(unknowns_of(mesh, self.spaces[0])), len(unknowns_of(mesh, self.spaces[1]))

    def check(self, mesh: Mesh) -> list[str]:
        """Refuse what this mesh cannot carry. Returns the warnings."""
        _, double, adjoint, hypersingular, _ = self.weights
        if hypersingular and "p0" in self.spaces:
            raise InputError(
                "The hypersingular operator needs continuous functions: on p0 its integrals diverge. Use space p1."
            )
        for space in sorted(set(self.spaces)):
            check_space(mesh, space, oriented=False)
        notes = []
        if double or adjoint or hypersingular:
            places, facets = first_equal(mesh.vertices), facets_of(mesh.elements)
            welded = facets if (places == np.arange(len(places))).all() else facets_of(places[mesh.elements])
            _check_oriented(mesh, welded)
            for space in self.spaces if hypersingular else ():
                _check_closed(mesh, facets, space)
            notes = _inward(mesh, welded)
        return notes + (check_wavenumber(mesh, self.wavenumber) if any(self.weights[:4]) else [])


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def parse_complex(value: Any, name: str) -> complex:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    pair = isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_real, value))
    if not pair and (not isinstance(value, numbers.Complex) or isinstance(value, bool)):
        raise InputError(f"{name} must be a number, or a pair [re, im], not {value!r:.60}.")
    try:
        number = complex(*value) if pair else complex(value)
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
            "The space must be p0 or p1 or p1_interior, "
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


def check_wavenumber(mesh: Mesh, wavenumber: complex) -> list[str]:
    """Refuse a wave that the mesh cannot carry. Returns the warnings."""
    longest = float(edge_lengths(mesh.vertices[mesh.elements]).max())
    if mesh.dimension == 2 and abs(wavenumber) * longest < 1e-100:
        raise InputError(
            "The wavenumber 0 has no 2D kernel: the Hankel function H₀(κr) "
            "diverges as κ goes to 0. Use a small positive one."
        )
    return resolution_notes(longest, wavenumber)


def resolution_notes(longest: float, wavenumber: complex) -> list[str]:
    """Refuse a longest edge that is more than a wavelength. Returns the warnings."""
    phase = abs(wavenumber) * longest
    if phase <= 2 * math.pi / 6:
        return []
    found = (
        f"The mesh has {2 * math.pi / phase:.2g} elements a wavelength at |κ| "
        f"= {abs(wavenumber):g} (its longest edge is {longest:.4g})"
    )
    units = "Check that the mesh and the wavenumber are in the same units (millimetres or metres)"
    if phase > 2 * math.pi:
        raise InputError(
            f"{found}, and needs at least one. The largest wavenumber "
            f"that it can carry is {2 * math.pi / longest:.4g}, "
            f"and {2 * math.pi / 6 / longest:.4g} at the six that accuracy needs. {units}, "
            f"or refine it: mesh.refined({_rounded_down(longest * 2 * math.pi / 6 / phase)}) has six."
        )
    return [f"{found}; solutions need six or more. {units}."]


def _rounded_down(value: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.floor(value / unit) * unit:.3g}"


def check_space(mesh: Mesh, space: str, oriented: bool) -> None:
    """Refuse a mesh that would have to be renumbered or reoriented."""
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"The mesh must be a dh2.Mesh, not a {type(mesh).__name__}. "
            "Use dh2.Mesh(vertices, triangles) or dh2.read_mesh(path)."
        )
    name = element_name(mesh.dimension)
    if space != "p0":
        unused = np.flatnonzero(np.bincount(mesh.elements.ravel(), minlength=len(mesh.vertices)) == 0)
        if len(unused):
            raise InputError(
                f"Vertex {unused[0]} is unused: it is in no {name}, so it has no p1 basis function. {_CURE}"
            )
    if space == "p1_interior" and len(unknowns_of(mesh, space)) == 0:
        raise InputError(
            "The space p1_interior has no unknowns here: every vertex lies on an open edge. "
            "Refine the mesh, or weld its vertices by loading it from a file."
        )
    if oriented:
        _check_oriented(mesh, facets_of(first_equal(mesh.vertices)[mesh.elements]))


def _check_oriented(mesh: Mesh, facets: Facets) -> None:
    if facets.clash.any():
        first, second = min(facets.neighbours[facets.clash].tolist())
        raise InputError(
            "A normal derivative needs a consistently oriented mesh, but the normals of "
            f"the neighbouring {element_name(mesh.dimension)}s {first} and {second} disagree. {_CURE}"
        )


def _inward(mesh: Mesh, facets: Facets) -> list[str]:
    if (element := inward_element(mesh.vertices[mesh.elements], facets)) is None:
        return []
    return [
        f"The normals of the closed body with {element_name(mesh.dimension)} {element} point inward, which turns the "
        "sign of every normal derivative. Arrays are never reoriented: reverse its elements, unless that is meant."
    ]


def _check_closed(mesh: Mesh, facets: Facets, space: str) -> None:
    """Integration by parts needs functions that vanish wherever the surface ends."""
    ends = facets.vertices[facets.balance != 0]
    ends = ends[np.isin(ends, unknowns_of(mesh, space)).any(axis=1)]
    if len(ends):
        cure = "On a sheet, use space p1_interior. Else close" if space == "p1" else "Separate its branches, close"
        raise InputError(
            "The hypersingular operator needs a closed surface, but this one is "
            f"open (or branches unevenly) in {len(ends)} places, first at vertices {ends[0].tolist()}. "
            f"{cure} it, or weld its vertices by loading it from a file."
        )
