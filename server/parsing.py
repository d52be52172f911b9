"""Reads an uploaded mesh in a process of its own, so that it cannot hold the server's interpreter or take its memory.

python -m dh2_server.parsing FOLDER SCALE

It reads FOLDER/given and FOLDER/name, and writes FOLDER/mesh or FOLDER/error.
"""

import mmap
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from dh2 import InputError, Mesh
from dh2._mesh.reading import format_of, parse_mesh
from dh2._storage import container, stored
from dh2_server.settings import MOST_ELEMENTS

# Parsing takes about 20 MB a second, packed files hold many times their size, and the first reading compiles.
_SECONDS, _BYTES_A_SECOND = 90, 500_000
_MEMORY, _MEMORY_A_BYTE, _MOST_MEMORY = 3 << 30, 200, 10 << 30


def _seconds(size: int) -> int:
    return _SECONDS + size // _BYTES_A_SECOND


def parse_upload(data: bytes | mmap.mmap, name: str, scale: float) -> Mesh:
    serial = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "DH2_THREADS"), "1")  # a thread reserves memory
    failure = f"Cannot read {name!r:.80} as {format_of(name)}"
    with tempfile.TemporaryDirectory(prefix="dh2-") as temporary:
        folder = Path(temporary)
        (folder / "given").write_bytes(data)
        (folder / "name").write_text(name, "utf-8", "replace")
        try:
            subprocess.run(
                [sys.executable, "-P", "-m", __name__, temporary, repr(scale)],
                env=os.environ | serial,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=3 * _seconds(len(data)),
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{failure}: parsing did not end, so the file is malformed.") from None
        if (folder / "error").exists():
            raise InputError((folder / "error").read_text("utf-8"))
        if not (folder / "mesh").exists():
            raise InputError(f"{failure}: it takes more time or memory than a file of its size may.")
        with container.reading(folder / "mesh") as reader:
            return stored.stored_mesh(reader)


def _limit(memory: int, seconds: int) -> None:
    if sys.platform == "linux":
        import resource

        for kind, most in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_CORE, 0)):
            hard = resource.getrlimit(kind)[1]
            resource.setrlimit(kind, (most if hard == resource.RLIM_INFINITY else min(most, hard), hard))


def _main(folder: Path, scale: float) -> None:
    data, name = (folder / "given").read_bytes(), (folder / "name").read_text("utf-8")
    _limit(min(_MEMORY + _MEMORY_A_BYTE * len(data), _MOST_MEMORY), _seconds(len(data)))
    try:
        stored.write_mesh(folder / "mesh", parse_mesh(data, name, scale, MOST_ELEMENTS), {})
    except InputError as error:
        (folder / "error").write_text(str(error), "utf-8", "replace")


if __name__ == "__main__":
    _main(Path(sys.argv[1]), float(sys.argv[2]))
