"""What `dh2 serve` is told, and the limits that are fixed."""

import ipaddress
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from dh2 import InputError

MOST_ELEMENTS = 8_400_000
MOST_VECTORS = 256  # in one call
MOST_POINTS = 4_200_000
MOST_DIRECTIONS = 100_000
MOST_NESTING = 16
MOST_SOLVES = 16  # under way
MOST_UPLOADS = 32  # meshes, requests and fields that are being received or worked on
MOST_STUDIES = 32  # that wait or run
MOST_FREQUENCIES = 2000  # of a study
MOST_SOURCES = 1000
MOST_STUDY_POINTS = 100_000
MOST_READINGS = 5_000_000  # its frequencies times its sources times its points
MOST_SURFACE_VALUES = 200_000_000  # the same for vertices, if it writes them
MOST_LABEL = 200  # characters
LONGEST_WAIT = 300.0  # seconds; a longer `wait` is cut to this


def default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "dh2"


@dataclass(frozen=True)
class Settings:
    data_dir: Path
    host: str = "127.0.0.1"
    port: int = 8000
    device: str = "auto"
    memory_limit: int | None = None
    max_body: int = 1 << 30
    max_queued_builds: int = 64
    max_waiting_matvecs: int = 256
    api_key: str | None = field(default=None, repr=False)
    disk_limit: int | None = None
    root_path: str = ""
    allowed_hosts: tuple[str, ...] = ()


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def parse_size(text: str) -> int:
    """Bytes, from text such as 8GiB, 500 MB or 1024. A bare G is a GiB."""
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(ib?|b)?|b)?\s*", text.lower())
    if match:
        size = int(float(match[1]) * (1000 if match[3] == "b" else 1024) ** " kmgt".index(match[2] or " "))
        if size > 0:
            return size
    raise InputError(f"{text!r} is not a size. Write it like 8GiB or 500MB.")


def parse_root(text: str) -> str:
    if not re.fullmatch(r"[\w./~-]*", text, re.ASCII) or "//" in text or ".." in text:
        raise InputError(f"{text!r} is not a path prefix. Write it like /dh2.")
    return f"/{text.strip('/')}".rstrip("/")
