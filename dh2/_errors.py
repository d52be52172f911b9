"""What dh2 raises and warns."""


class InputError(ValueError):
    """A mesh, request, vector or file that cannot be used. The message names cause and cure."""


class DeviceError(RuntimeError):
    """The device that was asked for is missing or computes wrongly."""


class MemoryLimitError(MemoryError):
    """An operator that does not fit in the memory that there is."""


class AccuracyWarning(UserWarning):
    """A result that may be less accurate than its user expects."""
