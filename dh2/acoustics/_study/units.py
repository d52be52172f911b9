"""Numbers with a datasheet's units, such as "14 g". A plain number is in SI units."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from dh2.acoustics._study.keys import Real

# For each quantity, its units in SI. The first is SI's own.
_UNITS: dict[str, dict[str, float]] = {
    "mass": {"kg": 1, "g": 1e-3, "mg": 1e-6, "oz": 0.028349523125},
    "volume": {
        "m3": 1,
        "l": 1e-3,
        "litres": 1e-3,
        "liters": 1e-3,
        "dm3": 1e-3,
        "ml": 1e-6,
        "cm3": 1e-6,
        "ft3": 0.028316846592,
    },
    "area": {"m2": 1, "dm2": 1e-2, "cm2": 1e-4, "mm2": 1e-6, "in2": 6.4516e-4},
    "inductance": {"H": 1, "mH": 1e-3, "uH": 1e-6},
    "resistance": {"ohm": 1, "ohms": 1, "Ω": 1},
    "compliance": {"m/N": 1, "mm/N": 1e-3, "um/N": 1e-6},
    "force factor": {"Tm": 1, "N/A": 1},
    "damping": {"kg/s": 1, "Ns/m": 1},
    "frequency": {"Hz": 1, "kHz": 1e3},
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6},
    "length": {"m": 1, "cm": 1e-2, "mm": 1e-3, "in": 0.0254},
    "voltage": {"V": 1, "mV": 1e-3},
    "gain": {"dB": 1},
}
_SPELLINGS = str.maketrans({"²": "2", "³": "3", "µ": "u", "μ": "u", "−": "-", "Ω": "Ω"} | dict.fromkeys("^·*⋅"))
_WITH_A_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D.*)?", re.DOTALL)


def in_si(given: Any, quantity: str) -> Any:
    if not isinstance(given, str):
        return given
    units = {name.casefold(): factor for name, factor in _UNITS[quantity].items()}
    found = _WITH_A_UNIT.fullmatch(given.translate(_SPELLINGS))
    unit = re.sub(r"[\s.]", "", found[2] or "").casefold() if found else ""
    if not found or unit not in units:
        comma = ", with a point for decimals" if re.search(r"\d,\d", given) else ""
        raise ValueError(f"it must be a number and one of the units {', '.join(_UNITS[quantity])}{comma}")
    return float(found[1]) * units[unit]


def _with_units(quantity: str) -> tuple[BeforeValidator, WithJsonSchema]:
    schema = {"type": ["number", "string"], "description": f"A {quantity}, in SI or with its unit"}
    return BeforeValidator(lambda given: in_si(given, quantity)), WithJsonSchema(schema)


Mass = Annotated[Real, *_with_units("mass")]
Volume = Annotated[Real, *_with_units("volume")]
Area = Annotated[Real, *_with_units("area")]
Inductance = Annotated[Real, *_with_units("inductance")]
Resistance = Annotated[Real, *_with_units("resistance")]
Compliance = Annotated[Real, *_with_units("compliance")]
ForceFactor = Annotated[Real, *_with_units("force factor")]
Damping = Annotated[Real, *_with_units("damping")]
Frequency = Annotated[Real, *_with_units("frequency")]
Time = Annotated[Real, *_with_units("time")]
Length = Annotated[Real, *_with_units("length")]
Gain = Annotated[Real, *_with_units("gain")]
