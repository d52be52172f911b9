"""From any sufficient set of a driver's parameters to those of its coil and cone, and whether they agree."""

import math
from collections.abc import Callable
from typing import NamedTuple

from dh2.acoustics._model.drivers import BULK_MODULUS, air_load

_AGREEMENT = 0.12  # datasheets round to two digits, and are made of several measurements


class _Range(NamedTuple):
    """From an earphone's to a subwoofer's."""

    least: float
    most: float
    unit: str
    example: str = ""


_RANGES = {
    "re": _Range(0.1, 2000, "Ω"),
    "le": _Range(0, 0.02, "H", "0.4 mH"),
    "bl": _Range(0.01, 100, "N/A"),
    "mmd": _Range(1e-6, 3, "kg", "14 g"),
    "mms": _Range(1e-6, 3, "kg", "14 g"),
    "cms": _Range(3e-6, 0.03, "m/N", "0.9 mm/N"),
    "rms": _Range(1e-4, 100, "kg/s"),
    "fs": _Range(2, 30_000, "Hz", "1.2 kHz"),
    "qes": _Range(0.03, 100, ""),
    "qms": _Range(0.1, 300, ""),
    "qts": _Range(0.03, 100, ""),
    "vas": _Range(1e-9, 3, "m³", "23 l"),
    "sd": _Range(1e-6, 0.6, "m²", "132 cm2"),
}
NAMES = tuple(_RANGES)
_MASS_AN_AREA = 0.02, 60  # kg/m², from a ribbon's to a heavy passive radiator's


class _Relation(NamedTuple):
    result: str
    needs: tuple[str, ...]
    formula: Callable[..., float]


_TURN = 2 * math.pi
# The first that can be used is. Those that the model takes itself come before Thiele and Small's.
_RELATIONS = (
    _Relation("mms", ("mmd", "sd"), lambda mmd, sd: mmd + air_load(sd)),
    _Relation("cms", ("fs", "mms"), lambda fs, mms: 1 / ((_TURN * fs) ** 2 * mms)),
    _Relation("cms", ("vas", "sd"), lambda vas, sd: vas / (BULK_MODULUS * sd**2)),
    _Relation("sd", ("vas", "cms"), lambda vas, cms: math.sqrt(vas / (BULK_MODULUS * cms))),
    _Relation("mms", ("fs", "cms"), lambda fs, cms: 1 / ((_TURN * fs) ** 2 * cms)),
    _Relation("fs", ("mms", "cms"), lambda mms, cms: 1 / (_TURN * math.sqrt(mms * cms))),
    _Relation("mmd", ("mms", "sd"), lambda mms, sd: mms - air_load(sd)),
    _Relation("qms", ("fs", "mms", "rms"), lambda fs, mms, rms: _TURN * fs * mms / rms if rms else math.inf),
    _Relation("qes", ("fs", "mms", "re", "bl"), lambda fs, mms, re, bl: _TURN * fs * mms * re / bl**2),
    _Relation("qts", ("qes", "qms"), lambda qes, qms: 1 / (1 / qes + 1 / qms)),
    _Relation("qms", ("qts", "qes"), lambda qts, qes: qts * qes / (qes - qts) if qes != qts else 0),
    _Relation("qes", ("qts", "qms"), lambda qts, qms: qts * qms / (qms - qts) if qms != qts else 0),
    _Relation("rms", ("fs", "mms", "qms"), lambda fs, mms, qms: _TURN * fs * mms / qms),
    _Relation("bl", ("fs", "mms", "re", "qes"), lambda fs, mms, re, qes: math.sqrt(_TURN * fs * mms * re / qes)),
    _Relation("vas", ("cms", "sd"), lambda cms, sd: BULK_MODULUS * cms * sd**2),
)
_CHECKED = ("mms", "fs", "vas", "qms", "qes", "qts")  # each by its first relation, which does not amplify roundings
_WAYS = {
    "cms": "cms; or vas and sd; or fs and mms",
    "mmd": "mmd; or sd, with mms or with fs and vas",
    "rms": "rms or qms",
    "bl": "bl or qes (0 or neither for a passive radiator, which has no re)",
    "re": "re",
}


def completed(given: dict[str, float]) -> dict[str, float]:
    """All that follows from those, in SI units. Raises a ValueError that names what is wrong."""
    is_passive = given.get("bl") == 0 or not given.keys() & {"re", "bl", "qes"}
    known = {name: value for name, value in given.items() if not (is_passive and name in ("bl", "re"))}
    for name, value in known.items():
        _check_range(name, value)

    origins = {name: {name} for name in known}
    while relation := next(
        (each for each in _RELATIONS if each.result not in known and known.keys() >= {*each.needs}), None
    ):
        known[relation.result] = relation.formula(*(known[each] for each in relation.needs))
        origins[relation.result] = set().union(*(origins[each] for each in relation.needs))
        if not known[relation.result] > 0:
            raise ValueError(
                f"its {_listed(origins[relation.result])} contradict each other: there is no such {relation.result}"
            )

    if is_passive:
        known |= {"bl": 0.0, "re": given.get("re", 0.0)}
    for name, ways in _WAYS.items():
        if name not in known:
            raise ValueError(f"it needs {ways}")
    _check_agreement(known, origins)
    if "sd" in known and not _MASS_AN_AREA[0] < known["mmd"] / known["sd"] < _MASS_AN_AREA[1]:
        raise ValueError(
            f"its {_listed(origins['mmd'] | origins['sd'])} give a cone of {1e3 * known['mmd']:.3g} g on "
            f"{1e4 * known['sd']:.3g} cm², which no driver has. Check their units"
        )
    return known


def _check_range(name: str, value: float) -> None:
    least, most, unit, example = _RANGES[name]
    if not least <= value <= most and not (name == "rms" and value == 0):
        hint = f'. A plain number is in SI units, and a datasheet\'s is written as "{example}"' if example else ""
        raise ValueError(
            f"its {name} is {f'{value:g} {unit}'.strip()}, and drivers have from {least:g} to {most:g}{hint}"
        )


def _check_agreement(known: dict[str, float], origins: dict[str, set[str]]) -> None:
    for name in _CHECKED:
        relation = next(each for each in _RELATIONS if each.result == name)
        if not all(0 < known.get(each, 0) < math.inf for each in (name, *relation.needs)):
            continue
        expected = relation.formula(*(known[each] for each in relation.needs))
        if abs(math.log(expected / known[name])) > math.log(1 + _AGREEMENT):
            others = set().union(*(origins[each] for each in relation.needs))
            unit = _RANGES[name].unit
            own = f"its {name} is" if origins[name] == {name} else f"its {_listed(origins[name])} give the {name}"
            raise ValueError(
                f"{own} {f'{known[name]:.3g} {unit}'.strip()}, but its {_listed(others)} give {expected:.3g}. "
                "Correct one of them, or leave it out"
            )


def _listed(names: set[str]) -> str:
    *first, last = sorted(names, key=NAMES.index)
    return f"{', '.join(first)} and {last}" if first else last
