"""Failures that a caller is told about."""

import errno

from dh2 import DeviceError, InputError


class ProblemError(Exception):
    def __init__(self, status: int, detail: str, retry_after: int | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.retry_after = retry_after


def unknown(kind: str, name: str, listing: str) -> ProblemError:
    return ProblemError(
        404, f"There is no {kind} with the id {name!r:.60}: it is unknown, or was deleted. GET {listing} lists them."
    )


def stopping() -> ProblemError:
    return ProblemError(503, "The server is shutting down. Try again when it is back.", 2)


def as_problem(error: BaseException) -> ProblemError | None:
    """None for what is a fault of ours."""
    if isinstance(error, ProblemError):
        return error
    if isinstance(error, InputError | MemoryError):
        return ProblemError(422, str(error) or "The machine is out of memory. Ask for less, or delete operators.")
    if isinstance(error, DeviceError):
        return ProblemError(503, str(error))
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return ProblemError(
            507,
            f"The server's disk is full ({error.strerror}), so this was not stored. "
            "Free some space, or delete operators or meshes.",
        )
    if isinstance(error, OSError) and error.errno in (errno.EROFS, errno.EACCES, errno.EIO):
        return ProblemError(
            507, f"The server cannot use its data directory ({error.strerror}). Check the disk and its permissions."
        )
    return None


def describe(error: BaseException) -> str:
    problem = as_problem(error)
    return (
        problem.detail if problem else f"An internal error ({type(error).__name__}); the server's log has the details."
    )
