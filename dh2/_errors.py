"""What dh2 raises and warns."""


class InputError(ValueError):
    """A mesh, request, vector or file that cannot be used. The message names cause and cure.

    Examples
    --------
    >>> dh2.shapes.circle(2)
    Traceback (most recent call last):
    dh2._errors.InputError: n must be a whole number of at least 3, not 2.
    """


class DeviceError(RuntimeError):
    """The device that was asked for is missing or computes wrongly.

    Examples
    --------
    >>> try:
    ...     G = dh2.build(dh2.shapes.sphere(2), 1, device="cuda:99")
    ... except dh2.DeviceError:
    ...     G = dh2.build(dh2.shapes.sphere(2), 1, device="cpu")
    >>> G.device
    'cpu'
    """


class MemoryLimitError(MemoryError):
    """An operator that does not fit in the memory that there is. It is raised before that is taken.

    Examples
    --------
    >>> dh2.build(dh2.shapes.sphere(32), 8, interpolation={"degree": 12, "eta2": 2, "leaf_size": 16})
    Traceback (most recent call last):
    dh2._errors.MemoryLimitError: The operator needs about ... TiB ...
    """


class AccuracyWarning(UserWarning):
    """A result that may be less accurate than its user expects.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=dh2.AccuracyWarning):
    ...     dh2.build(dh2.shapes.sphere(2), 3)
    Traceback (most recent call last):
    dh2._errors.AccuracyWarning: ...wavelength...
    """
