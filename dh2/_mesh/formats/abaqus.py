"""Abaqus and CalculiX input, flat or as an assembly of instances. Element sets and surfaces are parts."""

import re
from collections import Counter

import numpy as np
from scipy.spatial.transform import Rotation

from dh2._arrays import Array, groups
from dh2._errors import InputError
from dh2._mesh.formats.abaqus_cards import Card, Sets, cards_of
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
    Numbering,
    Scene,
    may_be_cut,
    numbered_nodes,
)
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

    def __init__(self) -> None:
        self.nodes, self.points, self.system = [np.zeros(0, np.int64)], [np.zeros((0, 3))], basic()
        self.cells, self.skipped = list[Block](), Counter[str]()

    def add_nodes(self, card: Card) -> None:
        words = card.words
        lines, points = np.arange(len(words.first)), np.zeros((len(words.first), 3))
        words.need(lines, 3, "Node")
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
        values = (words := card.words).reals(np.arange(min(len(words), 9)))
        a, b, c = np.pad(values, (0, 9 - len(values))).reshape(3, 3)
        x = b - a if len(values) > 6 else (b - a) * [1, 1, 0] if len(values) > 3 else np.eye(3)[0]
        self.system = System("R", a, axes_from(x, c - a if len(values) > 6 else np.cross([0, 0, 1], x)))

    def add_elements(self, card: Card) -> Array:
        """Returns their numbers."""
        name, words = card.options.get("TYPE", "").upper(), card.words
        for pattern, shapes in _TYPES:
            if (found := re.match(pattern, name)) and (nodes := int(found[1])) in shapes:
                if len(words) % (nodes + 1):
                    raise InputError(f"its {name} elements after line {card.line + 1} do not all have {nodes} nodes")
                (kind, count), table = (
                    shapes[nodes],
                    words.integers(words.table(0, len(words) // (nodes + 1), nodes + 1)),
                )
                corners = table[:, [1, -1]] if kind == LINE else table[:, 1 : 1 + count]
                self.cells.append(Block(kind, corners, table[:, 0], 1 + (nodes > count)))
                return table[:, 0]
        count = len(re.findall(rb"[^,\s][ \t]*(?:\n|\Z)", card.data))
        if _NO_SURFACE.match(name):
            self.cells.append(Block(POINT, np.zeros((count, 0), np.int64), np.full(count, -1)))
        else:
            self.skipped[f"elements of the type {name!r:.20}"] += count
        return np.zeros(0, np.int64)

    def content(self, sets: list[tuple[str, Array, int]]) -> Content:
        """A set has a name, numbers of elements, and which of their sides it means, from 1 as in `SIDES`."""
        points, blocks, first = np.concatenate(self.points), [], 0
        nodes = numbered_nodes(np.concatenate(self.nodes), points)
        for block in self.cells:
            blocks.append(block._replace(corners=nodes(block.corners), places=first + np.arange(len(block.places))))
            first += len(block.places)
        elements, parts = Numbering(np.concatenate([self.nodes[0], *(block.places for block in self.cells)])), []
        owner = np.repeat(np.arange(len(blocks)), [len(block.places) for block in blocks])
        for name, numbers, side in sets:
            places = (found := elements.find(numbers))[found >= 0]
            for number, chosen in groups(owner[places]):
                kind, corners, own, _ = blocks[number]
                if not side or side > len(SIDES.get(kind, ())):
                    parts.append((name, places[chosen]))
                    continue
                faces = corners[places[chosen] - own[0]][:, SIDES[kind][side - 1]]
                blocks.append(Block(FACE, faces, first + np.arange(len(faces))))
                parts, first = [*parts, (name, blocks[-1].places)], first + len(faces)
        return Content(points, blocks, np.zeros(first, np.int64), Parts.of(parts), self.skipped)


def _placement(card: Card) -> Array:
    """An instance is moved, and then turned about the line through two points."""
    words, matrix = card.words, np.eye(4)
    values = np.pad(words.reals(np.arange(min(len(words), 10))), (0, max(10 - len(words), 0)))
    shift, point, axis = values[:3], values[3:6], values[6:9] - values[3:6]
    if axis.any():
        matrix[:3, :3] = Rotation.from_rotvec(axis / np.linalg.norm(axis) * values[9], degrees=True).as_matrix()
    matrix[:3, 3] = point + matrix[:3, :3] @ (shift - point)
    return matrix


def read(source: Source) -> Content:
    outside = body, sets = _Body(), Sets(source)
    parts, instances = dict[str, tuple[_Body, Sets]](), dict[str, tuple[str, _Body, Sets, Array]]()
    opened = 0
    for card in cards_of(source):
        name = card.options.get("NAME", "")
        opened += (card.keyword in _BRACKETS) - (card.keyword.removeprefix("END") in set(_BRACKETS) - {card.keyword})
        match card.keyword:
            case "PART":
                body, sets = parts[name.upper()] = _Body(), Sets(source)
            case "INSTANCE":
                if (part := card.options.get("PART", "")).upper() not in parts:
                    raise InputError(f"the instance {name!r:.40} is of the part {part!r:.40}, which it does not define")
                body, sets = parts[part.upper()] if parts[part.upper()][0].cells else (_Body(), Sets(source))
                instances[name.upper()], outside[1].instances[name.upper()] = (name, body, sets, _placement(card)), sets
            case "ENDPART" | "ENDINSTANCE":
                body, sets = outside
            case "NODE":
                body.add_nodes(card)
            case "SYSTEM":
                body.set_system(card)
            case "ELEMENT":
                sets.add(card.options.get("ELSET", ""), [("", body.add_elements(card))])
            case "ELSET" | "SURFACE" if card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
                sets.read(card)
            case keyword if keyword in _GENERATORS:
                raise InputError(f"it generates its mesh with *{keyword}, which is not supported. Write it out in full")
    if not instances:  # parts that no assembly places stand where they are
        instances = {name: (name, *part, np.eye(4)) for name, part in parts.items()}
    content = _assembled(source, instances, outside)
    content.volumes_are_parts = True
    content.notes += [may_be_cut("end to its last part, instance or assembly")] * (opened > 0)
    return content


def _assembled(
    source: Source, instances: dict[str, tuple[str, _Body, Sets, Array]], outside: tuple[_Body, Sets]
) -> Content:
    """Each of several instances is a part, and a name that several share is also given as instance.name."""
    scene, uses = Scene(), Counter(name for _, _, sets, _ in instances.values() for name in {s[0] for s in sets.shown})
    for key, (label, body, sets, matrix) in (instances | {"": ("", outside[0], Sets(source), np.eye(4))}).items():
        source.spend(10_000 + sum(block.corners.nbytes for block in body.cells) + sum(p.nbytes for p in body.points))
        own = [(name, numbers, side) for name, _, numbers, side in sets.shown]
        own += [(f"{label}.{name}", numbers, side) for name, numbers, side in own if uses[name] > 1]
        own += [(name, numbers, side) for name, instance, numbers, side in outside[1].shown if instance == key]
        scene.add(body.content(own), matrix, [label] if label and len(instances) > 1 else [])
    return scene.content()
