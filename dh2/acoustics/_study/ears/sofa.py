"""SOFA files (AES69), whose time factor is exp(+iωt). Their frame has x to the front, y to the left and z up."""

import importlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, lengths_of
from dh2._errors import InputError
from dh2.acoustics._study import tables
from dh2.acoustics._study.ears.table import cartesian

MOST_PLAYED = 7082  # directions that libmysofa is known to read. Version 1.3.1 refused 16,022.


def sofar() -> Any:
    try:
        return importlib.import_module("sofar")
    except ImportError:
        raise InputError("SOFA files need sofar, which is not installed: pip install 'dh2[sofa]'.") from None


class Responses(NamedTuple):
    """Transfer functions at frequencies, or impulse responses with a sample rate."""

    data: Array  # (positions, ears, frequencies or taps)
    positions: Array  # (positions, 3) azimuths and elevations in degrees, and distances
    ears: Array  # (ears, 3)
    frequencies: Array | None = None
    sample_rate: float | None = None


def write(path: Path, responses: Responses) -> None:
    data, positions, ears, frequencies, sample_rate = responses
    has_both = len(ears) == 2
    if sample_rate:
        sofa = sofar().Sofa("SimpleFreeFieldHRIR" if has_both else "GeneralFIR")
        sofa.Data_IR = data
        sofa.Data_SamplingRate = sample_rate
        sofa.Data_Delay = np.zeros((1, len(ears)))
    else:
        sofa = sofar().Sofa("SimpleFreeFieldHRTF" if has_both else "GeneralTF")
        sofa.N = frequencies
        sofa.Data_Real = data.real
        sofa.Data_Imag = data.imag
    if has_both and sample_rate:  # renderers take only ears that lie on the y axis, equally far out
        ears = np.outer([0.5, -0.5], [0, lengths_of(ears[0] - ears[1]), 0])
    sofa.SourcePosition = positions
    sofa.ReceiverPosition = ears[:, :, None]
    sofa.GLOBAL_ApplicationName = "dh2"
    sofa.GLOBAL_Origin = "Boundary elements, by reciprocity"
    sofa.verify()
    with tables.replacing(path, ".sofa") as partial:
        sofar().write_sofa(str(partial), sofa)


def _opened(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r:.200}.")
    library = sofar()
    try:
        return library.read_sofa(str(path), verify=False, verbose=False)
    except (OSError, ValueError, AttributeError, KeyError) as error:
        raise InputError(f"{path.name} is no SOFA file, or is damaged: {error!s:.200}") from None


def _points(sofa: Any, name: str) -> Array:
    points = np.reshape(getattr(sofa, name), (-1, 3))
    return cartesian(points) if getattr(sofa, f"{name}_Type").strip().lower() == "spherical" else points


def grid_of(path: Path) -> Array:
    """The sources' places."""
    return _points(_opened(path), "SourcePosition")


def _one_ear(path: Path) -> Responses:
    sofa = _opened(path)
    ears = _points(sofa, "ReceiverPosition")
    if len(ears) != 1:
        raise InputError(f"{path.name} has {len(ears)} ears, and only files of one can be merged.")
    positions = np.reshape(sofa.SourcePosition, (-1, 3))
    if sofa.SourcePosition_Type.strip().lower() != "spherical":
        x, y, z = positions.T
        positions = np.column_stack(
            [np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y))), lengths_of(positions)]
        )
    if hasattr(sofa, "Data_IR"):
        return Responses(
            np.reshape(sofa.Data_IR, (len(positions), 1, -1)),
            positions,
            ears,
            sample_rate=float(sofa.Data_SamplingRate),
        )
    if not hasattr(sofa, "Data_Real"):
        raise InputError(f"{path.name} has neither impulse responses nor transfer functions.")
    data = np.reshape(sofa.Data_Real + 1j * sofa.Data_Imag, (len(positions), 1, -1))
    return Responses(data, positions, ears, np.atleast_1d(sofa.N))


def merge(left_file: Path, right_file: Path, output: Path) -> None:
    """Join two files of one ear each."""
    left, right = _one_ear(left_file), _one_ear(right_file)
    both = f"{left_file} and {right_file}"
    if left.ears[0, 1] < 0 < right.ears[0, 1]:
        raise InputError(f"{both} are exchanged: the first must be the left ear's.")
    if left.ears[0, 1] * right.ears[0, 1] > 0:
        raise InputError(f"{both} are both of the {'left' if left.ears[0, 1] > 0 else 'right'} ear.")
    left_grid, right_grid = cartesian(left.positions), cartesian(right.positions)
    if left_grid.shape != right_grid.shape or not np.allclose(left_grid, right_grid, atol=1e-5):
        raise InputError(f"{both} have different grids. Solve both with one `hrtf.grid`, `step` and `distance`.")
    is_alike = left.sample_rate == right.sample_rate and left.data.shape == right.data.shape
    if not is_alike or (
        left.frequencies is not None and not np.array_equal(left.frequencies, np.asarray(right.frequencies))
    ):
        raise InputError(f"{both} have different sample rates, taps or frequencies.")
    write(
        output,
        left._replace(
            data=np.concatenate([left.data, right.data], axis=1), ears=np.concatenate([left.ears, right.ears])
        ),
    )
