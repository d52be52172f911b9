"""The keywords of an Abaqus file, with its included files in place, and the sets of elements that they define."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, expand
from dh2._errors import InputError
from dh2._mesh.formats.source import Source, name_of, plain_text
from dh2._mesh.formats.words import Words, without_comments

WHOLE = 9  # in place of a side: a surface that has its elements themselves
_INCLUDE = re.compile(rb'(?i)\n[ \t]*\*(INCLUDE\s*,|(?:NODE|ELEMENT)\s*,[^\n]*?)\s*INPUT\s*=\s*"?([^\n,"]*)"?([^\n]*)')
_KEYWORD = re.compile(rb"\n[ \t]*\*((?:[^\n]*,[ \t]*\n(?=[^\n*]*=))*[^\n]*)")


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    data: bytes
    line: int

    @property
    def words(self) -> Words:
        """An empty field between commas is 0."""
        return Words(re.sub(rb",[ \t]*(?=,)", b",0", self.data).replace(b",", b" "), self.line)


def _expanded(source: Source, data: bytes, chain: tuple[Path, ...] = ()) -> bytes:
    def included(found: re.Match[bytes]) -> bytes:
        keyword = b"" if found[1][:1] in b"Ii" else b"\n*" + found[1] + found[3]
        return keyword + _expanded(source, *source.beside(name_of(found[2]), chain))

    return _INCLUDE.sub(included, b"\n" + without_comments(plain_text(data), b"**"))


def cards_of(source: Source) -> Iterator[Card]:
    text = _expanded(source, source.data)
    found = list(_KEYWORD.finditer(text))
    if not found:
        raise InputError("it has no keyword lines, which begin with *")
    ends = [*(later.start() for later in found[1:]), len(text)]
    line = -1  # up to the byte `counted`
    counted = 0
    for each, end in zip(found, ends, strict=True):
        keyword, *options = re.findall(r'(?:[^,"]|"[^"]*")+', name_of(each[1])) or [""]
        line += text.count(b"\n", counted, each.end())
        counted = each.end()
        yield Card("".join(keyword.upper().split()), dict(map(_option, options)), text[each.end() : end], line)


def _option(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    return name.strip().upper(), value.strip(' \t"')


class Shown(NamedTuple):
    """Members of a set or a surface that is to be a part."""

    name: str
    instance: str
    numbers: Array  # of elements
    side: int  # of those, from 1; or 0 for the elements themselves


Members = list[tuple[str, Array]]  # numbers of elements, each with the instance that they are in, or ""


class Sets:
    """Those of a part, or of the assembly. Names keep their first spelling, and case does not tell them apart."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._names: dict[str, str] = {}
        self.members: dict[str, Members] = {}
        self.shown: list[Shown] = []
        self.instances: dict[str, Sets] = {}

    def add(self, name: str, members: Members, hidden: bool = False, side: int = 0) -> None:
        self._source.spend(sum(8 * len(numbers) + 1000 for _, numbers in members))
        name = self._names.setdefault(name.upper(), name)
        if not side:
            self.members[name.upper()] = self.members.get(name.upper(), []) + members
        if name and not hidden:
            self.shown += [Shown(name, instance, numbers, side) for instance, numbers in members]

    def find(self, word: str, instance: str = "") -> Members:
        word = word.strip(' \t"').upper()
        if word.isascii() and word.isdigit() and len(word) < 19:
            return [(instance, np.array([int(word)]))]
        if word in self.members:
            return self.members[word]
        owner, _, name = (instance, "", word) if instance else word.partition(".")
        return [(owner, numbers) for _, numbers in self.instances[owner].find(name)] if owner in self.instances else []

    def read(self, card: Card) -> None:
        instance = card.options.get("INSTANCE", "").upper()
        hidden = "INTERNAL" in card.options
        if card.keyword == "SURFACE":
            for word, side in re.findall(r"(?im)^([^,\n]+)(?:,[ \t]*S(\d))?", name_of(card.data)):
                self.add(card.options.get("NAME", ""), self.find(word), hidden, int(side or WHOLE))
        elif re.search(rb"[^\d\s,]", card.data):
            found = [each for word in re.findall(r"[^,\n]+", name_of(card.data)) for each in self.find(word, instance)]
            self.add(card.options.get("ELSET", ""), found, hidden)
        else:
            self.add(card.options.get("ELSET", ""), [(instance, self._numbers(card))], hidden)

    def _numbers(self, card: Card) -> Array:
        """As they are listed; or generated from lines with the first, the last and perhaps a step."""
        words = card.words
        numbers = words.integers(np.arange(len(words)))
        if "GENERATE" not in card.options:
            return numbers
        words.need(np.arange(len(words.first)), 2, "Range")
        low = numbers[words.first]
        high = numbers[words.first + 1]
        step = np.maximum(np.where(words.counts > 2, numbers[words.first + words.counts - 1], 1), 1)
        counts = np.clip((high - low) // step + 1, 0, 1 << 32)
        self._source.spend(24 * int(counts.sum()))
        within, line = expand(np.zeros_like(counts), counts)
        return np.asarray(low[line] + step[line] * within)
