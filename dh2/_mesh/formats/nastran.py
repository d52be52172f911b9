"""Nastran bulk data. Property numbers are tags and parts, named by the comments of common preprocessors."""

import re
from collections import Counter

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
    Numbering,
    may_be_cut,
    numbered_nodes,
)
from dh2._mesh.formats.nastran_cards import Cards, deck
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
    text, left = deck(source, source.data)
    cards, blocks, skipped = Cards(text), [], Counter({"cards after ENDDATA": left or 0})
    grids = _Grids(cards)
    points = grids.placed(np.arange(len(grids.numbers)))
    nodes, tags = (
        numbered_nodes(grids.numbers, points),
        np.zeros(max(map(np.max, cards.named.values()), default=0) + 1, int),
    )
    elements = np.sort(np.concatenate([tags[:0], *(at for name, at in cards.named.items() if name in _ELEMENTS)]))
    for name, chosen in cards.named.items():
        if name in _ELEMENTS:
            (kind, corners, middles), places = _ELEMENTS[name], np.searchsorted(elements, chosen)
            tags[places] = np.maximum(cards.fields(chosen, [1], int, 0)[:, 0], 0)
            table = nodes(cards.fields(chosen, range(2, 2 + corners), int))
            curved = cards.fields(chosen, np.arange(middles) + 2 + corners, int, 0).any(axis=1)
            blocks += [Block(kind, table[at], places[at], 1 + order) for order, at in groups(np.asarray(curved))]
        elif _NO_SURFACE.match(name):
            blocks.append(Block(POINT, 0 * chosen[:, None], 0 * chosen))
        elif name and not _NO_ELEMENT.match(name):
            skipped[f"{name} cards"] += len(chosen)
    names = {
        int(found["number"][:18]): name_of(found["name"]) for pattern in _NAMES for found in re.finditer(pattern, text)
    }
    notes = [may_be_cut("ENDDATA")] if left is None else []
    return Content(points, blocks, tags, Parts.numbered(tags, names, tags > 0), skipped, notes)


class _Grids:
    """The points, and the systems that they are given in."""

    def __init__(self, cards: Cards) -> None:
        none = np.zeros(0, np.int64)
        chosen, default = cards.named.get("GRID", none), cards.fields(cards.named.get("GRDSET", none), [1], int, 0)
        self.numbers, self._local = cards.fields(chosen, [0], int)[:, 0], cards.fields(chosen, [2, 3, 4], float, 0)
        self._given_in = cards.fields(chosen, [1], int, default.max(initial=0))[:, 0]
        self._nodes, self._systems = Numbering(self.numbers), {0: basic()}
        self._defined: dict[int, tuple[str, int | None, Array]] = {}  # the shape; points in a system, or else grids
        for shape in "RCS":
            chosen = cards.named.get(f"CORD2{shape}", none)
            heads, three = cards.fields(chosen, [0, 1], int, 0), cards.fields(chosen, range(2, 11), float, 0)
            self._defined |= {a: (shape, b, each) for (a, b), each in zip(heads.tolist(), three, strict=True)}
            rows = cards.fields(cards.named.get(f"CORD1{shape}", none), range(8), int, 0).reshape(-1, 4)
            self._defined |= {int(row[0]): (shape, None, row[1:]) for row in rows}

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
