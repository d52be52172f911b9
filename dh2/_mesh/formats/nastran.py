"""Nastran bulk data. Property numbers are tags and parts, named by the comments of common preprocessors."""

import re
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups
from dh2._errors import InputError
from dh2._mesh.formats.content import (
    FACE,
    HEXAHEDRON,
    LINE,
    POINT,
    PYRAMID,
    TETRA,
    WEDGE,
    Block,
    Content,
    may_be_cut,
)
from dh2._mesh.formats.nastran_cards import Cards, deck
from dh2._mesh.formats.numbering import Numbering, numbered_nodes
from dh2._mesh.formats.source import Source, name_of
from dh2._mesh.formats.systems import System, axes_from, basic
from dh2._mesh.parts import Parts

# The kind, the corners, and the nodes on edges that may follow them.
_ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE", "CBEND"), (LINE, 2, 0)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), (FACE, 3, 0)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), (FACE, 3, 3)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), (FACE, 4, 0)),
    **dict.fromkeys(("CQUAD8", "CQUAD9", "CQUAD", "CPLSTN8", "CPLSTS8"), (FACE, 4, 4)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), (PYRAMID, 5, 8)),
    "CTETRA": (TETRA, 4, 6),
    "CPENTA": (WEDGE, 6, 9),
    "CHEXA": (HEXAHEDRON, 8, 12),
}
_NO_SURFACE = re.compile(r"C(ELAS|DAMP|MASS|ONM|ONROD|BUSH|GAP|VISC|WELD|FAST|SEAM|BEAM3)|PLOTEL|RB(E|AR)")
_NO_ELEMENT = re.compile(r"C(ORD|END|SET|ONV|ONTACT|BARAO|AMPBLL)|[^C]|.*[^A-Z\d]")
_NAMES = (
    rb'\$HMNAME PROP\s+(?P<number>\d+)\s*"(?P<name>[^"\n]*)"',
    rb"\$ANSA_NAME_COMMENT;(?P<number>\d+);P\w+;(?P<name>[^;\n]*)",
    rb"\$ Femap (?:with \w+ Nastran )?Property (?P<number>\d+) : (?P<name>[^\n]*)",
    rb"\$(?: Elements and Element Properties for region :|\*\s+Property:) (?P<name>[^\n]*)\n"
    rb"(?:\$[^\n]*\n){0,9}P[A-Z]+[*, \t]+(?P<number>\d{1,8})",
)
_DEEPEST = 100  # systems that are defined in one another


def read(source: Source) -> Content:
    text, after_the_end = deck(source, source.data)
    cards = Cards(text)
    grids = _Grids(cards)
    points = grids.placed(np.arange(len(grids.numbers)))
    nodes = numbered_nodes(grids.numbers, points)

    # An element's place is its number among the cards of elements.
    elements = np.sort(np.concatenate([cards.called(name) for name in _ELEMENTS]))
    content = Content(points, [], np.zeros(len(elements) + 1, np.int64))
    content.skipped["cards after ENDDATA"] = after_the_end or 0
    for name, chosen in cards.named.items():
        if name in _ELEMENTS:
            places = np.searchsorted(elements, chosen)
            content.tags[places] = np.maximum(cards.fields(chosen, [1], int, 0)[:, 0], 0)
            content.blocks += _blocks(cards, name, places, nodes)
        elif _NO_SURFACE.match(name):
            content.blocks.append(Block(POINT, 0 * chosen[:, None], 0 * chosen))
        elif name and not _NO_ELEMENT.match(name):
            content.skipped[f"{name} cards"] += len(chosen)

    content.parts = Parts.numbered(content.tags, _names_in(text), content.tags > 0)
    if after_the_end is None:
        content.notes.append(may_be_cut("ENDDATA"))
    return content


def _blocks(cards: Cards, name: str, places: Array, nodes: Numbering) -> list[Block]:
    """The linear elements of one card, and the quadratic ones."""
    kind, corners, middles = _ELEMENTS[name]
    chosen = cards.called(name)
    table = nodes(cards.fields(chosen, range(2, 2 + corners), int))
    others = cards.fields(chosen, np.arange(middles) + 2 + corners, int, 0)
    blocks = []
    for has_middles, at in groups(np.minimum(np.count_nonzero(others, axis=1), 1)):
        found = np.where(others[at] > 0, nodes.find(others[at]), -1) if has_middles else None
        blocks.append(Block(kind, table[at], places[at], found, sides_first=True))
    return blocks


def _names_in(text: bytes) -> dict[int, str]:
    """Of the properties, by their numbers."""
    comments = (found for pattern in _NAMES for found in re.finditer(pattern, text))
    return {int(found["number"][:18]): name_of(found["name"]) for found in comments}


class _Definition(NamedTuple):
    """Of a coordinate system, by three points."""

    shape: str
    reference: int | None  # the system that they are given in; or None, if they are the numbers of grids
    three: Array


class _Grids:
    """The points, and the systems that they are given in."""

    def __init__(self, cards: Cards) -> None:
        chosen = cards.called("GRID")
        default_system = cards.fields(cards.called("GRDSET"), [1], int, 0).max(initial=0)
        self.numbers = cards.fields(chosen, [0], int)[:, 0]
        self._local = cards.fields(chosen, [2, 3, 4], float, 0)
        self._given_in = cards.fields(chosen, [1], int, default_system)[:, 0]
        self._nodes = Numbering(self.numbers)

        self._systems = {0: basic()}
        self._defined: dict[int, _Definition] = {}
        for shape in "RCS":
            by_points = cards.called(f"CORD2{shape}")
            heads = cards.fields(by_points, [0, 1], int, 0).tolist()
            for (number, reference), three in zip(heads, cards.fields(by_points, range(2, 11), float, 0), strict=True):
                self._defined[number] = _Definition(shape, reference, three)
            for row in cards.fields(cards.called(f"CORD1{shape}"), range(8), int, 0).reshape(-1, 4):  # two a card
                self._defined[int(row[0])] = _Definition(shape, None, row[1:])

    def placed(self, grids: Array, depth: int = 0) -> Array:
        points = self._local[grids]
        for number, chosen in groups(self._given_in[grids]):
            if number:
                points[chosen] = self._system(number, depth).place(points[chosen])
        return np.asarray(points)

    def _system(self, number: int, depth: int) -> System:
        """Its three points are its origin, one on its z axis, and one in its xz plane."""
        if number not in self._systems:
            if number not in self._defined or depth > _DEEPEST:
                cause = "is defined through itself" if number in self._defined else "no CORD1 or CORD2 card defines"
                raise InputError(f"its points are given in the coordinate system {number}, which {cause}")
            shape, reference, three = self._defined[number]
            if reference is None:
                a, b, c = self.placed(self._nodes(three), depth + 1)
            else:
                a, b, c = self._system(reference, depth + 1).place(three.reshape(3, 3))
            self._systems[number] = System(shape, a, np.roll(axes_from(b - a, c - a), -1, axis=0))
        return self._systems[number]
