"""The cards of a Nastran deck, in small, large and free fields, with its included files in place."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dh2._arrays import Array, groups, starts_of
from dh2._errors import InputError
from dh2._mesh.formats.source import Source, name_of, plain_text
from dh2._mesh.formats.words import Text, without_comments

_INCLUDE = re.compile(rb"""(?i)\n[ \t]*INCLUDE\b[ \t,]*(?:'([^']{1,999})'|"([^"]{1,999})"|([^\s$]+))[^\n]*""")
_BEGIN = re.compile(rb"(?i)\n[ \t]*BEGIN[ \t]+BULK[^\n]*")
_END = re.compile(rb"(?i)\n[ \t]*ENDDATA")
_GEOMETRY = re.compile(rb"(?i)\n *(?:GRID|CTRIA|CQUAD|CTETRA|CPENTA|CHEXA|CPYRA)[\dR]?[*, \t]")
# As people type them: fields with single blanks between, or a tab after a value that fills its field.
_TYPED = re.compile(
    rb"\n(?:(?=[^\n]{0,6}? [-+.\d])(?:GRID|C[A-Z\d]+) "
    rb"|(?=[^\n]*?\t(?:[-+.\dED]{8}|[-+]?\d*\.[-+\dED]{7,})\t))[^\n,]*(?=\n)"
)
_NAME = 8  # columns of a line's first field,
_DATA = 64  # and of those that hold values


def deck(source: Source, data: bytes, chain: tuple[Path, ...] = ()) -> tuple[bytes, int | None]:
    """The text up to ENDDATA, and how many cards of geometry follow that; None if there is none."""
    text = b"\n" + plain_text(data)
    end = _END.search(text)
    left = len(_GEOMETRY.findall(text, end.end())) if end else None

    def included(found: re.Match[bytes]) -> bytes:
        nonlocal left
        name = name_of(re.sub(rb"[ \t]*\n[ \t]*", b"", found[1] or found[2] or found[3]))
        inner, after = deck(source, *source.beside(name, chain))
        left = after if left is None else left + (after or 0)
        return b"\n" + inner

    whole = _INCLUDE.sub(included, text[: end.start() if end else None])
    return whole[1:], left


def _with_commas(found: re.Match[bytes]) -> bytes:
    line = found[0].rstrip()
    return line.replace(b"\t", b",") if b"\t" in line else re.sub(rb" +", b",", line)


def _bulk(text: bytes) -> bytes:
    """Without what precedes BEGIN BULK, unless an included file brought that line."""
    text = b"\n" + text + b"\n"
    begin = _BEGIN.search(text)
    if begin and not _GEOMETRY.search(text, 0, begin.start()):
        text = b"\n" * text.count(b"\n", 0, begin.end()) + text[begin.end() :]
    return _TYPED.sub(_with_commas, without_comments(text, b"$").upper())[1:].expandtabs(_NAME)


class Cards:
    """A card is its first line's number among the lines that are not blank. Its fields count from 0, after its name."""

    def __init__(self, text: bytes) -> None:
        self._text = Text(_bulk(text), implied_exponents=True)
        self._find_lines()

        heads = self._heads()
        distinct_heads, head_of_line = np.unique(heads.view(f"S{2 * _NAME}")[:, 0], return_inverse=True)
        names = np.char.strip(distinct_heads)
        if np.char.startswith(names, b"=").any():
            raise InputError("it repeats cards with `=`, which is not supported. Write them out")
        continues = ((names == b"") | np.char.startswith(names, b"+") | np.char.startswith(names, b"*"))[head_of_line]

        self._width = np.where((heads == ord("*")).any(axis=1), 2 * _NAME, _NAME)  # of each line's fields
        self._slots = starts_of(self._fields_in_lines())  # each line's first field, among all
        self._card = np.maximum.accumulate(np.where(continues, 0, np.arange(len(continues))))  # of each line

        self.named: dict[str, Array] = {}
        cards = np.flatnonzero(~continues)
        for number, chosen in groups(head_of_line[cards]):
            name = name_of(names[number]).rstrip("* ")
            self.named[name] = np.sort(np.append(self.called(name), cards[chosen]))

    def called(self, name: str) -> Array:
        return self.named.get(name, np.zeros(0, np.int64))

    def _find_lines(self) -> None:
        """Those that are not blank, and the commas in them."""
        letters = self._text.bytes
        ends = np.flatnonzero(letters == ord("\n"))
        starts = np.append(0, ends[:-1] + 1)
        is_filled = np.maximum.reduceat(letters, starts) > ord(" ")
        self._starts = starts[is_filled]
        self._ends = ends[is_filled]
        self._commas = np.append(np.flatnonzero(letters == ord(",")), len(letters))
        self._first_comma = np.searchsorted(self._commas, self._starts)
        self._commas_in = np.searchsorted(self._commas, self._ends) - self._first_comma

    def _heads(self) -> Array:
        """Each line's first field, as a row of bytes."""
        fixed_end = np.minimum(self._starts + _NAME, self._ends)
        ends = np.where(self._commas_in > 0, self._commas[self._first_comma], fixed_end)
        return self._text.cut_out(self._starts, ends, 2 * _NAME)

    def _fields_in_lines(self) -> Array:
        """A free line may run on past the field that would mark its continuation."""
        usual = _DATA // self._width
        tenth = self._commas[np.minimum(self._first_comma + usual, len(self._commas) - 1)] + 1
        long = np.flatnonzero(self._commas_in > usual)
        marks = np.char.strip(self._text.cut_out(tenth[long], self._ends[long], _NAME).view(f"S{_NAME}")[:, 0])
        runs_on = long[
            (self._commas_in[long] > usual[long] + 1) | np.char.isdigit(marks) | (np.char.count(marks, b".") > 0)
        ]
        usual[runs_on] = -(-self._commas_in[runs_on] // usual[runs_on]) * usual[runs_on]
        return usual

    def fields(self, cards: Array, numbers: Any, kind: type, blank: float | None = None) -> Array:
        """(cards, numbers) values. A field that is blank or missing gives `blank`, if that is allowed."""
        slot = self._slots[cards, None] + np.asarray(numbers)
        line = np.minimum(np.searchsorted(self._slots, slot, "right") - 1, len(self._starts) - 1)
        present = (self._card[line] == cards[:, None]) & (slot < self._slots[-1])
        within = slot - self._slots[line]
        line = np.where(present, line, cards[:, None])

        starts = self._starts[line] + _NAME + within * self._width[line]
        ends = starts + self._width[line]
        if len(self._commas) > 1:
            is_free = self._commas_in[line] > 0
            comma = np.minimum(self._first_comma[line] + within, len(self._commas) - 2)
            starts = np.where(is_free, self._commas[comma] + 1, starts)
            ends = np.where(is_free, self._commas[comma + 1], ends)
            present &= ~is_free | (within < self._commas_in[line])
        ends = np.minimum(ends, self._ends[line])
        return self._text.numbers(np.where(present, np.minimum(starts, ends), ends), ends, kind, blank=blank)
