"""Abaqus and CalculiX input, flat or as an assembly of instances. Element sets and surfaces are parts."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dh2._arrays import Array, groups
from dh2._errors import InputError
from dh2._mesh.formats.abaqus_cards import Card, Sets, Shown, cards_of
from dh2._mesh.formats.content import (
    FACE,
    HEXAHEDRON,
    LINE,
    POINT,
    PYRAMID,
    SIDES,
    TETRA,
    WEDGE,
    Block,
    Content,
    cells_of,
    may_be_cut,
)
from dh2._mesh.formats.numbering import Numbering, numbered_nodes
from dh2._mesh.formats.scene import Scene
from dh2._mesh.formats.source import Source
from dh2._mesh.formats.systems import System, axes_from, basic
from dh2._mesh.parts import Parts

# Patterns of element types, whose group is the number of nodes; and by that number the kind and the corners.
_FACES = {3: (FACE, 3), 4: (FACE, 4), 6: (FACE, 3), 8: (FACE, 4), 9: (FACE, 4)}
_SOLIDS = {4: (TETRA, 4), 10: (TETRA, 4), 5: (PYRAMID, 5), 13: (PYRAMID, 5), 6: (WEDGE, 6), 15: (WEDGE, 6)}
_SOLIDS |= dict.fromkeys((8, 20, 27), (HEXAHEDRON, 8))
_TYPES = (
    (r"(?:S|DS|STRI|M3D|MCL|R3D|SFM3D|F3D|ASI3D|ACIN3D|CPS|CPEG?|AC2D|DC2D)(\d)", _FACES),
    (r"(?:[ADE]?C3D|DCC3D|COH3D|CSS|SC|Q3D|FC3D)(\d\d?)", _SOLIDS),
    (r"(?:T[23]D|R2D|RB[23]D|ASI2D|ACIN2D|AC1D|DC1D)(\d)", {2: (LINE, 2), 3: (LINE, 2)}),
)
_NO_SURFACE = re.compile(r"B\d|PIPE|FRAME|MASS|ROTARY|SPRING|DASHPOT|CONN|DCOUP|GAP|JOINT|HEATCAP")
_BRACKETS = ("PART", "INSTANCE", "ASSEMBLY")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


class _Body:
    """A part, or what stands outside all parts. Cells and sets go by the file's numbers."""

    def __init__(self, source: Source) -> None:
        self.nodes = [np.zeros(0, np.int64)]
        self.points = [np.zeros((0, 3))]
        self.system = basic()
        self.cells: list[Block] = []
        self.skipped = Counter[str]()
        self.sets = Sets(source)

    def add_nodes(self, card: Card) -> None:
        words = card.words
        words.need(np.arange(len(words.first)), 3, "Node")
        points = np.zeros((len(words.first), 3))
        for axis in range(3):
            given = words.counts > axis + 1
            points[given, axis] = words.reals(words.first[given] + axis + 1, "Node")
        shape = card.options.get("SYSTEM", "R").upper()
        if shape == "S":  # the angle round z, then that above the plane
            points = np.column_stack([points[:, 0], 90 - points[:, 2], points[:, 1]])
        self.nodes.append(words.integers(words.first, "Node"))
        self.points.append(self.system._replace(shape=shape).place(points))

    def set_system(self, card: Card) -> None:
        """The origin, a point on the x axis, and one in the xy plane."""
        words = card.words
        values = words.reals(np.arange(min(len(words), 9)))
        origin, on_x, in_plane = np.pad(values, (0, 9 - len(values))).reshape(3, 3)
        if len(values) > 6:
            axes = axes_from(on_x - origin, in_plane - origin)
        else:  # z stays
            x = (on_x - origin) * [1, 1, 0] if len(values) > 3 else np.eye(3)[0]
            axes = axes_from(x, np.cross([0, 0, 1], x))
        self.system = System("R", origin, axes)

    def add_elements(self, card: Card) -> Array:
        """Returns their numbers."""
        name = card.options.get("TYPE", "").upper()
        words = card.words
        for pattern, shapes in _TYPES:
            if (found := re.match(pattern, name)) and (nodes := int(found[1])) in shapes:
                if len(words) % (nodes + 1):
                    raise InputError(f"its {name} elements after line {card.line + 1} do not all have {nodes} nodes")
                kind, count = shapes[nodes]
                table = words.integers(words.table(0, len(words) // (nodes + 1), nodes + 1))
                corners = (0, nodes - 1) if kind == LINE else range(count)
                self.cells.append(cells_of(kind, table[:, 1:], corners, table[:, 0], sides_first=True))
                return table[:, 0]
        count = len(re.findall(rb"[^,\s][ \t]*(?:\n|\Z)", card.data))
        if _NO_SURFACE.match(name):
            self.cells.append(Block(POINT, np.zeros((count, 0), np.int64), np.full(count, -1)))
        else:
            self.skipped[f"elements of the type {name!r:.20}"] += count
        return np.zeros(0, np.int64)

    def nbytes(self) -> int:
        return sum(block.corners.nbytes for block in self.cells) + sum(points.nbytes for points in self.points)

    def content(self, shown: list[Shown]) -> Content:
        """With these sets as parts. One of solids' sides adds those as faces."""
        points = np.concatenate(self.points)
        nodes = numbered_nodes(np.concatenate(self.nodes), points)
        blocks = []
        count = 0  # of places
        for block in self.cells:
            blocks.append(block.renumbered(nodes, nodes.find)._replace(places=count + np.arange(len(block.places))))
            count += len(block.places)
        elements = Numbering(np.concatenate([np.zeros(0, np.int64), *(block.places for block in self.cells)]))
        block_of_place = np.repeat(np.arange(len(blocks)), [len(block.places) for block in blocks])

        parts = []
        for name, _, numbers, side in shown:
            places = elements.find(numbers)
            places = places[places >= 0]
            for number, chosen in groups(block_of_place[places]):
                block = blocks[number]
                members = places[chosen]
                if 0 < side <= len(SIDES.get(block.kind, ())):
                    faces = block.corners[members - block.places[0]][:, SIDES[block.kind][side - 1]]
                    members = count + np.arange(len(faces))
                    blocks.append(Block(FACE, faces, members))
                    count += len(faces)
                parts.append((name, members))
        return Content(points, blocks, np.zeros(count, np.int64), Parts.of(parts), self.skipped)


class _Instance(NamedTuple):
    label: str
    body: _Body
    matrix: Array


def _placement(card: Card) -> Array:
    """An instance is moved, and then turned about the line through two points."""
    words = card.words
    values = np.pad(words.reals(np.arange(min(len(words), 10))), (0, max(10 - len(words), 0)))
    shift, point, other_point = values[:9].reshape(3, 3)
    axis = other_point - point
    matrix = np.eye(4)
    if axis.any():
        matrix[:3, :3] = Rotation.from_rotvec(axis / np.linalg.norm(axis) * values[9], degrees=True).as_matrix()
    matrix[:3, 3] = point + matrix[:3, :3] @ (shift - point)
    return matrix


class _Assembly:
    """What the cards have said so far. Parts and instances go by their names in capitals."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._outside = _Body(source)
        self._body = self._outside  # that cards add to
        self._parts: dict[str, _Body] = {}
        self._instances: dict[str, _Instance] = {}
        self._open_brackets = 0

    def take(self, card: Card) -> None:
        if card.keyword in _BRACKETS:
            self._open_brackets += 1
        elif card.keyword.removeprefix("END") in _BRACKETS:
            self._open_brackets -= 1

        match card.keyword:
            case "PART":
                self._body = _Body(self._source)
                self._parts[card.options.get("NAME", "").upper()] = self._body
            case "INSTANCE":
                self._begin_instance(card)
            case "ENDPART" | "ENDINSTANCE":
                self._body = self._outside
            case "NODE":
                self._body.add_nodes(card)
            case "SYSTEM":
                self._body.set_system(card)
            case "ELEMENT":
                self._body.sets.add(card.options.get("ELSET", ""), [("", self._body.add_elements(card))])
            case "ELSET" | "SURFACE" if card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
                self._body.sets.read(card)
            case keyword if keyword in _GENERATORS:
                raise InputError(f"it generates its mesh with *{keyword}, which is not supported. Write it out in full")

    def _begin_instance(self, card: Card) -> None:
        """One of a part without elements has its own mesh."""
        name = card.options.get("NAME", "")
        part = card.options.get("PART", "")
        if part.upper() not in self._parts:
            raise InputError(f"the instance {name!r:.40} is of the part {part!r:.40}, which it does not define")
        self._body = self._parts[part.upper()]
        if not self._body.cells:
            self._body = _Body(self._source)
        self._instances[name.upper()] = _Instance(name, self._body, _placement(card))
        self._outside.sets.instances[name.upper()] = self._body.sets

    def content(self) -> Content:
        """Each of several instances is a part, and a name that several share is also given as instance.name."""
        unplaced = {name: _Instance(name, body, np.eye(4)) for name, body in self._parts.items()}
        instances = self._instances or unplaced
        uses = Counter(name for each in instances.values() for name in {own.name for own in each.body.sets.shown})

        scene = Scene()
        for key, (label, body, matrix) in (instances | {"": _Instance("", self._outside, np.eye(4))}).items():
            self._source.spend(10_000 + body.nbytes())
            shown = list(body.sets.shown) if key else []
            shown += [each._replace(name=f"{label}.{each.name}") for each in shown if uses[each.name] > 1]
            shown += [each for each in self._outside.sets.shown if each.instance == key]
            scene.add(body.content(shown), matrix, [label] if label and len(instances) > 1 else [])

        content = scene.content()
        content.volumes_are_parts = True
        if self._open_brackets > 0:
            content.notes.append(may_be_cut("end to its last part, instance or assembly"))
        return content


def read(source: Source) -> Content:
    assembly = _Assembly(source)
    for card in cards_of(source):
        assembly.take(card)
    return assembly.content()
