"""Reads an uploaded mesh in a process of its own, so that it cannot hold the server's interpreter or take its memory.

python -m dh2_server.parsing JSON_NAME SCALE MAX_EDGE < upload > container

The container holds the mesh or an error. Both files are nameless, so that no kill leaves them behind.
"""

import errno
import json
import math
import mmap
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from dh2 import InputError, Mesh
from dh2._hosting import container, format_of, parse_mesh, stored
from dh2_server.settings import MOST_ELEMENTS

# Parsing takes about 20 MB a second, packed files hold many times their size, and the first reading compiles.
_SECONDS = 90
_BYTES_A_SECOND = 500_000
_MEMORY = 3 << 30
_MEMORY_A_BYTE = 200
_MOST_MEMORY = 10 << 30


def _seconds(size: int) -> int:
    return _SECONDS + size // _BYTES_A_SECOND


def parse_upload(data: bytes | mmap.mmap, name: str, scale: float, folder: Path, max_edge: float | None = None) -> Mesh:
    serial = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "DH2_THREADS"), "1")  # a thread reserves memory
    failure = f"Cannot read {name!r:.80} as {format_of(name)}"
    with tempfile.TemporaryFile(dir=folder) as given, tempfile.TemporaryFile(dir=folder) as made:
        given.write(data)
        given.seek(0)
        try:
            ended = subprocess.run(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    __name__,
                    json.dumps(name),
                    repr(scale),
                    repr(math.inf if max_edge is None else max_edge),
                ],
                env=os.environ | serial,
                stdin=given,
                stdout=made,
                stderr=subprocess.DEVNULL,
                timeout=3 * _seconds(len(data)),
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{failure}: parsing did not end, so the file is malformed.") from None
        if ended.returncode == errno.ENOSPC:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if ended.returncode:
            raise InputError(f"{failure}: it takes more time or memory than a file of its size may.")
        made.seek(0)
        reader = container.Reader(made, "The parsed mesh")
        if "error" in reader.content:
            raise InputError(reader.content["error"])
        return stored.stored_mesh(reader)


def _limit(memory: int, seconds: int) -> None:
    if sys.platform == "linux":
        import resource

        for kind, most in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_CORE, 0)):
            hard = resource.getrlimit(kind)[1]
            resource.setrlimit(kind, (most if hard == resource.RLIM_INFINITY else min(most, hard), hard))


def _main(name: str, scale: float, max_edge: float) -> None:
    data = sys.stdin.buffer.read()
    _limit(min(_MEMORY + _MEMORY_A_BYTE * len(data), _MOST_MEMORY), _seconds(len(data)))
    try:
        mesh = parse_mesh(data, name, scale, MOST_ELEMENTS, max_edge)
        container.dump(sys.stdout.buffer, stored.mesh_content(mesh), stored.mesh_arrays(mesh))
    except InputError as error:
        container.dump(sys.stdout.buffer, {"error": str(error)})
    except OSError:
        os._exit(errno.ENOSPC)


if __name__ == "__main__":
    _main(json.loads(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))
