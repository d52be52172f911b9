"""3MF: the objects that it builds, where it places them. Objects, triangle sets and base materials are parts."""

import functools
import re
from dataclasses import dataclass, field
from urllib.parse import unquote

import numpy as np

from dh2._arrays import Array, groups
from dh2._errors import InputError
from dh2._mesh.formats import markup
from dh2._mesh.formats.content import FACE, Block, Content
from dh2._mesh.formats.scene import Scene
from dh2._mesh.formats.source import Archive, Source, name_of, plain_text
from dh2._mesh.formats.words import Words
from dh2._mesh.parts import Parts

Attributes = dict[str, str]


def _numbers(texts: list[str], kind: type, what: str) -> Array:
    words = Words(" ".join(texts).encode())
    if len(words) != len(texts):
        raise InputError(f"one of its {what} lacks a number, or has two for one")
    try:
        return words.numbers(words.starts, words.ends, kind)
    except InputError as error:
        raise InputError(f"among its {what}, {re.sub(r' on line [0-9]+', '', str(error))}") from None


@dataclass
class _Object:
    attributes: Attributes
    coordinates: list[str] = field(default_factory=list)
    corners: list[str] = field(default_factory=list)
    materials: dict[int, tuple[str | None, str | None]] = field(default_factory=dict)  # by triangle
    sets: list[tuple[str, list[str]]] = field(default_factory=list)  # each a name, and pairs of first and last
    components: list[Attributes] = field(default_factory=list)
    beams: int = 0


class _Model:
    """One XML part of the archive."""

    def __init__(self, text: bytes) -> None:
        self.unit = "millimeter"
        self.items: list[Attributes] = []
        self.objects: dict[str | None, _Object] = {}
        self._materials: dict[tuple[str | None, str | None], str] = {}  # their names, by group and number

        # Where the parser is
        self._object = _Object({})
        self._group = ""
        self._in_group = 0
        markup.parse(plain_text(text), self._start)

    def _start(self, tag: str, given: Attributes) -> None:
        own = self._object
        get = given.get
        match tag if tag in ("vertex", "triangle") else tag.rpartition(":")[2]:
            case "vertex":
                own.coordinates += get("x", ""), get("y", ""), get("z", "")
            case "triangle":
                if "p1" in given:
                    own.materials[len(own.corners) // 3] = get("pid", own.attributes.get("pid")), get("p1")
                own.corners += get("v1", ""), get("v2", ""), get("v3", "")
            case "object":
                self._object = self.objects[get("id")] = _Object(given)
            case "component":
                own.components.append(given)
            case "item":
                self.items.append(given)
            case "model":
                self.unit = get("unit", self.unit)[:40]
            case "basematerials":
                self._group = get("id", "")
                self._in_group = 0
            case "base":
                self._materials[self._group, str(self._in_group)] = get("name", "")
                self._in_group += 1
            case "triangleset":
                own.sets.append((get("name") or get("identifier", ""), []))
            case "ref" | "refrange" if own.sets:
                own.sets[-1][1].extend([get("startindex", get("index", "")), get("endindex", get("index", ""))])
            case "beam":
                own.beams += 1

    @functools.cache  # noqa: B019 (a model lives for one reading)
    def body(self, number: str | None) -> Content:
        own = self.objects[number]
        corners = _numbers(own.corners, int, "triangles").reshape(-1, 3)
        places = np.arange(len(corners))
        parts = []
        for name, bounds in own.sets:
            ranges = np.clip(_numbers(bounds, int, "triangle sets").reshape(-1, 2) + np.arange(2), 0, len(places))
            depth = np.bincount(ranges.ravel(), np.tile([1, -1], len(ranges)), len(places) + 1).cumsum()
            parts.append((name, np.flatnonzero(depth[:-1] > 0)))

        used = {(own.attributes.get("pid"), own.attributes.get("pindex")): 0}
        material = np.zeros(len(places), np.int64)
        material[list(own.materials)] = [used.setdefault(each, len(used)) for each in own.materials.values()]
        names = [self._materials.get(each, "") for each in used]
        parts += [(names[each], members) for each, members in groups(material)]

        points = _numbers(own.coordinates, float, "vertices").reshape(-1, 3)
        content = Content(points, [Block(FACE, corners, places)], 0 * places, Parts.of(p for p in parts if p[0]))
        content.skipped["beams of a lattice"] = own.beams
        return content


def _matrix(given: Attributes) -> Array:
    """The file has four rows of three, for points as rows."""
    words = given.get("transform", "1 0 0 0 1 0 0 0 1 0 0 0").split()
    if len(words) != 12:
        raise InputError("a transform does not have twelve numbers")
    return np.vstack([_numbers(words, float, "transforms").reshape(4, 3).T, [0, 0, 0, 1]])


def _root_of(archive: Archive) -> str:
    """The path of the model that builds."""
    root = "3D/3dmodel.model"
    if "_rels/.rels" not in archive.members:
        return root
    for link in re.findall(rb"<Relationship\s[^>]*>", archive["_rels/.rels"]):
        if re.search(rb"/3dmodel[\"']", link) and (target := re.search(rb"Target=[\"']([^\"']*)", link)):
            root = name_of(target[1])
    return root


def read(source: Source) -> Content:
    archive = Archive(source)

    @functools.cache
    def model(path: str) -> _Model:
        return _Model(archive[path if path.lstrip("/").lower() in archive.members else unquote(path)])

    root = _root_of(archive)
    scene = Scene()
    waiting = [(root, item, np.eye(4), list[str](), 0) for item in reversed(model(root).items)]
    while waiting:
        path, reference, matrix, names, depth = waiting.pop()
        scene.visit(depth)
        path = next((value for name, value in reference.items() if name.endswith(":path")), path)
        number = reference.get("objectid")
        matrix = matrix @ _matrix(reference)
        if number not in model(path).objects:
            raise InputError(f"it refers to the object {number!r:.20}, which it does not define")
        own = model(path).objects[number]
        names = list(dict.fromkeys([*names, *filter(None, [own.attributes.get("name")])]))[:20]
        waiting += [(path, component, matrix, names, depth + 1) for component in reversed(own.components)]
        if own.corners or own.beams:
            scene.add(model(path).body(number), matrix, names or [str(number)])
    content = scene.content()
    content.units = model(root).unit
    return content
