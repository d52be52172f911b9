"""Short fingerprints of arrays and files, which leave out what tells of time."""

import hashlib
import json
import struct
from pathlib import Path

import numpy as np

_CONTAINER_PREFIX = struct.Struct("<8sIII")
_OF_TIME = ("build_seconds", "seconds")


def digest(value):
    """Of a file, an array, or anything that JSON can hold."""
    if isinstance(value, Path):
        content = _timeless_bytes(value)
    elif hasattr(value, "dtype"):
        array = value.get() if hasattr(value, "get") else np.asarray(value)
        content = f"{array.dtype}{array.shape}".encode() + array.tobytes()
    else:
        content = json.dumps(value, default=repr).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def _timeless_bytes(path):
    content = path.read_bytes()
    if path.suffix == ".json":
        return json.dumps(_timeless(json.loads(content))).encode()
    if path.suffix != ".dh2":
        return content
    _, _, header_length, _ = _CONTAINER_PREFIX.unpack_from(content)
    header_end = _CONTAINER_PREFIX.size + header_length
    header = json.loads(content[_CONTAINER_PREFIX.size : header_end])
    return json.dumps(_timeless(header)).encode() + content[header_end:]


def _timeless(value):
    if isinstance(value, dict):
        return {key: _timeless(each) for key, each in value.items() if key not in (*_OF_TIME, "version", "dh2")}
    if isinstance(value, list):
        return [_timeless(each) for each in value]
    return value
