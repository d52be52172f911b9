"""Words and numbers in text, found and converted in bulk."""

import re
import warnings
from typing import Any

import numpy as np

from dh2._arrays import Array, run_starts
from dh2._errors import InputError
from dh2._mesh.formats.source import name_of

_WIDEST = 400  # letters of a number
_AT_ONCE = 1 << 16  # numbers
_SPACE = ord(" ")
_LETTERS = bytes.maketrans(b"EDd", b"eee")
_MASKS = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_LOWER = 0x2020202020202020


def without_comments(text: bytes, mark: bytes) -> bytes:
    """Blanks stand in their place."""
    return re.sub(re.escape(mark) + rb"[^\n]*", lambda found: b" " * len(found[0]), text) if mark in text else text


class Text:
    """Numbers at given ranges of a text. An index with several axes has the number of a `what` on its first."""

    def __init__(self, text: bytes, *, implied_exponents: bool = False, lines_before: int = 0) -> None:
        self.text = text
        self._implied = implied_exponents
        self._lines_before = lines_before
        self.bytes = np.frombuffer(text + b" " * (_WIDEST + 1), np.uint8)

    def line_of(self, position: int) -> int:
        return self._lines_before + self.text.count(b"\n", 0, position) + 1

    def cut_out(self, starts: Array, ends: Array, width: int) -> Array:
        """(ranges, width) bytes, filled up with spaces."""
        rows: Array = np.lib.stride_tricks.sliding_window_view(self.bytes, width)[starts]
        rows[np.arange(width, dtype=np.int16) >= np.minimum(ends - starts, width).astype(np.int16)[:, None]] = _SPACE
        return rows

    def numbers(self, starts: Array, ends: Array, kind: Any, what: str = "", blank: float | None = None) -> Array:
        """`kind` is int or float. A range of spaces gives `blank`, if that is allowed."""
        first = starts.ravel()
        last = ends.ravel()
        values = np.empty(starts.size, kind)
        for at in range(0, len(values), _AT_ONCE):
            batch = slice(at, at + _AT_ONCE)
            found = self._converted(first[batch], last[batch], kind, blank)
            if found is None:
                bad = at + self._first_bad(first[batch], last[batch], kind, blank)
                owner = f"{what} {np.unravel_index(bad, starts.shape)[0]}" if what else "it"
                raise InputError(f"{owner} {self._complaint(first[bad], last[bad], kind)}")
            values[batch] = found
        return values.reshape(starts.shape)

    def _first_bad(self, starts: Array, ends: Array, kind: Any, blank: float | None) -> int:
        """By bisection."""
        low = 0
        high = len(starts)
        while high - low > 1:
            middle = (low + high) // 2
            if self._converted(starts[low:middle], ends[low:middle], kind, blank) is None:
                high = middle
            else:
                low = middle
        return low

    def _complaint(self, start: int, end: int, kind: Any) -> str:
        word = name_of(self.text[start:end][:40])
        found = f"has {repr(word) if word else 'nothing'} on line {self.line_of(start)}"
        wanted = f"where a {'whole' if kind is int else 'finite'} number should stand"
        hint = ". Use a decimal point, not a comma" if re.fullmatch(r"[-+]?\d*,\d+\S*", word) else ""
        return f"{found}, {wanted}{hint}"

    def _converted(self, starts: Array, ends: Array, kind: Any, blank: float | None) -> Array | None:
        """None if any of them is no such number."""
        width = max(int((ends - starts).max()), 0) + 1
        if width > _WIDEST:
            return None
        rows = self.cut_out(starts, ends, width)
        filled = slice(None) if blank is None else rows.view(f"S{width}")[:, 0] != b" " * width
        text = rows[filled].tobytes()
        values = np.full(len(rows), blank or 0, kind)

        # Whole numbers parse faster, unless a real one is -0.
        whole = not text.translate(None, b" 0123456789-") and b"- " not in text and (kind is int or b"-0" not in text)
        if not whole:
            text = text.translate(_LETTERS)
            if text.translate(None, b" 0123456789-+.e"):
                return None
            text = _with_exponents(text) if self._implied else text
        count = len(values[filled])
        found = _parsed(text, int if whole and width < 20 else float) if count else np.zeros(0)
        if found is None or len(found) != count or text.isspace() or not np.isfinite(found).all():
            return None
        if blank is None and (rows[:, 0] == _SPACE).any() and (rows.view(f"S{width}") == b" " * width).any():
            return None
        if kind is int and found.dtype.kind == "f" and ((found != np.floor(found)) | (np.abs(found) > 2**53)).any():
            return None
        values[filled] = found
        return values


def _with_exponents(text: bytes) -> bytes:
    """Nastran writes 1.5e-3 as 1.5-3."""
    letters = np.frombuffer(text, np.uint8)
    signs = np.flatnonzero((letters[1:] == ord("-")) | (letters[1:] == ord("+")))
    after_digits = signs[(letters[signs] != _SPACE) & (letters[signs] != ord("e"))]
    return np.insert(letters, after_digits + 1, ord("e")).tobytes() if len(after_digits) else text


def _parsed(text: bytes, kind: Any) -> Array | None:
    with warnings.catch_warnings():  # NumPy before 2.3 warns where it now raises
        warnings.simplefilter("error", DeprecationWarning)
        try:
            return np.fromstring(text, kind, sep=" ")
        except (ValueError, DeprecationWarning):
            return None


class Words(Text):
    """What white space separates. Lines are counted without the empty ones: `first` has each one's first word."""

    def __init__(self, text: bytes, lines_before: int = 0) -> None:
        super().__init__(text, lines_before=lines_before)
        edges = np.flatnonzero(np.diff(self.bytes > _SPACE, prepend=False))
        self.starts = edges[::2]
        self.ends = edges[1::2]
        marks = np.searchsorted(self.starts, np.flatnonzero(self.bytes == ord("\n")))
        marks = np.concatenate([[0], marks, [len(self.starts)]])
        bounds = marks[run_starts(marks)[:-1]]
        self.first = bounds[:-1]
        self.counts = np.diff(bounds)

    def __len__(self) -> int:
        return len(self.starts)

    def word(self, index: int) -> bytes:
        self._check(index)
        return self.text[self.starts[index] : self.ends[index]]

    def line(self, number: int) -> str:
        """For a message."""
        first, count = self.first[number], self.counts[number]
        return name_of(self.text[self.starts[first] : self.ends[first + count - 1]][:60])

    def rest(self, index: int, text: bytes | None = None) -> bytes:
        """What follows a word on its line; in `text`, if that is this one with its comments."""
        start = int(self.ends[index])
        return (text or self.text)[start : start + 1000].partition(b"\n")[0].strip()

    def keys(self, index: Array | slice) -> Array:
        """The words' first eight letters as numbers, in which case does not count. See `key`."""
        starts = self.starts[index]
        eights: Array = np.ndarray(len(self.bytes) - 7, "<u8", self.bytes.data, strides=(1,))
        return np.asarray((eights[starts] | np.uint64(_LOWER)) & _MASKS[np.minimum(self.ends[index] - starts, 8)])

    def reals(self, index: Array, what: str = "") -> Array:
        self._check(index.max(initial=-1))
        return self.numbers(self.starts[index], self.ends[index], float, what)

    def integers(self, index: Array, what: str = "") -> Array:
        self._check(index.max(initial=-1))
        return self.numbers(self.starts[index], self.ends[index], int, what)

    def count(self, index: int) -> int:
        """A word that says how many follow."""
        value = int(self.integers(np.array([index]))[0])
        if not 0 <= value <= len(self):
            raise InputError(f"line {self.line_of(self.starts[index])} counts {value} items, so the file is truncated")
        return value

    def table(self, first: int, rows: int, width: int) -> Array:
        """The indices of words that follow one another."""
        self._check(first + rows * width - 1)
        return np.arange(first, first + rows * width).reshape(rows, width)

    def need(self, lines: Array, counts: Array | int, what: str, keyword: int = 0) -> None:
        """Refuse a line with fewer words, after the `keyword` ones."""
        short = np.flatnonzero(self.counts[lines] - keyword < counts)
        if len(short):
            needed = np.broadcast_to(counts, len(lines))[short[0]]
            line = lines[short[0]]
            raise InputError(
                f"{what} {short[0]} is {self.line(line)!r} on line {self.line_of(self.starts[self.first[line]])}, "
                f"and needs {needed} numbers"
            )

    def _check(self, index: int) -> None:
        if index >= len(self.starts):
            raise InputError("it ends before all that it announces, so it is truncated")


def key(word: bytes) -> np.uint64:
    return np.uint64(int.from_bytes(bytes(letter | 0x20 for letter in word[:8]), "little"))


def raw(data: bytes, start: int, count: int, dtype: Any) -> Array:
    """Binary numbers."""
    if count < 0 or not 0 <= start <= len(data) - count * np.dtype(dtype).itemsize:
        raise InputError("it ends before all that it announces, so it is truncated")
    return np.frombuffer(data, dtype, count, start)


def anywhere(data: bytes, dtype: Any) -> Array:
    """The binary number that would begin at each byte."""
    return np.ndarray(max(len(data) - np.dtype(dtype).itemsize + 1, 0), dtype, data, strides=(1,))
