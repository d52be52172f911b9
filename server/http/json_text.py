"""Parse JSON whose bulk is arrays of numbers.

Parsed whole, a large mesh would hold the GIL for seconds, and take twenty times its size as Python
objects. So long arrays are parsed a slice at a time into NumPy, and only a small rest as a whole.
"""

import json
import mmap
import re
from typing import Any

import numpy as np
import orjson

from dh2._hosting import Array
from dh2_server.problems import ProblemError
from dh2_server.settings import MOST_NESTING

Text = bytes | mmap.mmap

_SLICE = 1 << 18
_REST = 4 << 20
_MOST_NUMBERS = 128_000_000
_MOST_ARRAYS = 4096  # each of a mesh's parts is an array
_ARRAY = re.compile(rb'[{,]\s{0,99}"(?:[^"\\]|\\.){0,1200}"\s{0,99}:\s{0,99}\[\s{0,99}(?=[-0-9[])')
_TOO_DEEP = f"The JSON is nested too deeply: the limit is {MOST_NESTING} levels."


def _loads(text: bytes) -> Any:
    try:
        return orjson.loads(text)
    except ValueError:
        pass  # the standard parser takes NaN, so that a later message can say where it stands
    try:
        return json.loads(text)
    except RecursionError:
        raise ProblemError(422, _TOO_DEEP) from None
    except ValueError as error:
        raise ProblemError(400, f"The body is not valid JSON: {str(error)[:200]}.") from None


def _array_end(text: Text, start: int) -> int:
    """An array of numbers ends at the last bracket before the next name or brace."""
    for first in range(start, len(text), _SLICE):
        found = [at for mark in (b'"', b"}") if (at := text.find(mark, first, first + _SLICE)) >= 0]
        if found:
            return text.rfind(b"]", max(start, first - _SLICE), min(found))
    raise ProblemError(400, "The body is not valid JSON: it ends inside an array.")


def _numbers(text: Text, start: int, end: int, room: int) -> Array:
    """The items between an array's brackets."""
    opening = re.match(rb"(?:\[\s*){0,2}", text[start : start + 200])
    depth = opening[0].count(b"[") if opening else 0
    separator = re.compile(depth * rb"\]\s*" + rb",")
    parts: list[Array] = []
    while start < end:
        window = text[start + _SLICE : min(start + 2 * _SLICE, end)]
        cut = separator.search(window)
        stop = start + _SLICE + cut.end() - 1 if cut else end
        try:
            part = np.array(_loads(b"[" + text[start:stop] + b"]") if stop - start <= 2 * _SLICE else None)
        except (ValueError, OverflowError):
            part = np.array(None)
        if (
            part.dtype.kind not in "iuf"
            or part.ndim > 3
            or not part.size
            or (parts and part.shape[1:] != parts[0].shape[1:])
        ):
            raise ProblemError(
                422,
                f"The array near byte {start} must hold numbers, or short rows of numbers that are all of one length.",
            )
        parts.append(part)
        start = stop + 1
        room -= part.size
        if room < 0:
            raise ProblemError(413, f"The JSON holds more than {_MOST_NUMBERS} numbers. Use a binary encoding.")
    return np.concatenate(parts)


def _restored(value: Any, arrays: list[Array], depth: int) -> Any:
    if not isinstance(value, dict | list):
        return value
    if depth > MOST_NESTING:
        raise ProblemError(422, _TOO_DEEP)
    if isinstance(value, list):
        return [_restored(item, arrays, depth + 1) for item in value]
    if len(value) == 1 and type(number := value.get("\0")) is int and 0 <= number < len(arrays):
        return arrays[number]
    return {name: _restored(item, arrays, depth + 1) for name, item in value.items()}


def parse(text: Text) -> Any:
    if len(text) <= _SLICE:
        return _restored(_loads(text[:]), [], 1)

    # The rest is the text with each long array's number in its place.
    rest = bytearray()
    arrays: list[Array] = []
    done = 0
    searched = 0
    for _ in range(_MOST_ARRAYS):
        match = _ARRAY.search(text, searched, searched + _REST)
        if not match:
            break
        start = match.end()
        opening = text.rfind(b"[", searched, start)
        end = _array_end(text, start)
        searched = max(start, end)
        if end - start >= _SLICE // 64 and len(rest) + opening - done <= _REST:
            rest += text[done:opening] + b'{"\\u0000": %d}' % len(arrays)
            arrays.append(_numbers(text, start, end, _MOST_NUMBERS - sum(array.size for array in arrays)))
            done = end + 1
    if len(rest) + len(text) - done > _REST:
        raise ProblemError(413, f"Apart from its arrays of numbers, the JSON may have at most {_REST} bytes.")
    return _restored(_loads(bytes(rest) + text[done:]), arrays, 1)


def members(value: Any, schema: dict[str, Any], name: str) -> dict[str, Any]:
    """An object with the schema's required names and no unknown ones. A null is left out."""
    known = schema["properties"]
    if not isinstance(value, dict):
        raise ProblemError(422, f"{name} must be a JSON object, with members from {', '.join(known)}.")
    for member in value:
        if member not in known:
            raise ProblemError(422, f"{name} has the unknown member {member!r:.60}. It takes {', '.join(known)}.")
    given = {member: item for member, item in value.items() if item is not None}
    for member in schema.get("required", ()):
        if member not in given:
            raise ProblemError(422, f"{name} lacks the member {member}.")
    return given
