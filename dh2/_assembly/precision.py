"""Where integrals may be made in single precision. The limits are empirical."""

_SINGLE_FROM = 2e-6  # the accuracy
_SINGLE_PHASE = 5e7  # times the accuracy: the largest κ·distance, whose rounding is an error of phase
_SINGLE_SPAN = 1e6  # the distance, and Im κ times it, within which singles do not underflow
_SINGLE_DECAY = 30.0


def singles_resolve(wavenumber: complex, distance: float, accuracy: float) -> bool:
    """Whether they keep a wave's phase to that accuracy over that distance."""
    return accuracy >= _SINGLE_FROM and abs(wavenumber) * distance <= _SINGLE_PHASE * accuracy


def singles_reach(wavenumber: complex, distance: float) -> bool:
    """Whether the kernel stays within their range over that distance, in working coordinates."""
    return distance < _SINGLE_SPAN and wavenumber.imag * distance < _SINGLE_DECAY
