"""How much of the host's memory operators may take."""

import math

import psutil

from dh2._native.threads import cgroup_file

_USABLE = 0.7  # of the machine; the rest is for a build's temporary arrays and for everything else
_UNITS = ("B", "KiB", "MiB", "GiB", "TiB", "PiB")


class Allowed:
    """A further limit on this whole process, such as a worker's share of its server's."""

    bytes = math.inf


def host_limit() -> int:
    """The bytes that operators may take, on this machine and in this cgroup."""
    of_cgroup = cgroup_file("memory.max") + cgroup_file("memory/memory.limit_in_bytes")
    whole = min([psutil.virtual_memory().total, *(int(word) for word in of_cgroup if word.isdigit())])
    return int(min(_USABLE * whole, Allowed.bytes))


def describe(size: float) -> str:
    """A number of bytes, for a message."""
    unit = min(int(math.log2(max(size, 1))) // 10, len(_UNITS) - 1)
    return f"{size / 1024**unit:.4g} {_UNITS[unit]}"
