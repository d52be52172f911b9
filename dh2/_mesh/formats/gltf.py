"""Binary glTF 2: the meshes of its scene, with the axes as stored. Nodes and materials are parts."""

import base64
import binascii
import json
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import numpy as np
from scipy.spatial.transform import Rotation

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats.content import FACE, POINT, Block, Content, strips
from dh2._mesh.formats.scene import Scene
from dh2._mesh.formats.source import Source
from dh2._mesh.formats.words import anywhere, raw

_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_TRIANGLES = 4  # a primitive's mode
_STRIP = 5
_FAN = 6
_UNREADABLE = ("KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression")


class _File:
    def __init__(self, source: Source) -> None:
        self._source = source
        data = source.data
        if not data.startswith(b"glTF") or raw(data, 4, 1, "<u4")[0] != 2:
            raise InputError("it does not begin as binary glTF of version 2 does")
        total, length = raw(data, 8, 2, "<u4").tolist()
        raw(data, 0, total, "u1")
        try:
            self.tree: dict[str, Any] = json.loads(data[20 : 20 + length].rstrip(b"\0"))
        except ValueError:
            raise InputError("its JSON is damaged") from None
        self._chunk = data[28 + length : total]
        self._buffers: dict[int, bytes] = {}
        self._bodies: dict[tuple[int, int], Content] = {}

    def entry(self, kind: str, number: Any) -> dict[str, Any]:
        if type(number) is not int or not 0 <= number < len(self.tree.get(kind, ())):
            raise InputError(f"it refers to number {number!r:.20} of its {kind}, which it does not define")
        return dict(self.tree[kind][number])

    def _buffer(self, number: int) -> bytes:
        uri = self.entry("buffers", number).get("uri")
        if uri and number not in self._buffers:
            try:
                inline = uri.startswith("data:")
                data = base64.b64decode(uri.partition(",")[2]) if inline else self._source.beside(unquote(uri))[0]
            except binascii.Error:
                raise InputError("a buffer's base64 is damaged") from None
            self._buffers[number] = data
        return self._buffers.get(number, self._chunk)

    def _rows(self, place: dict[str, Any], count: int, width: int, dtype: np.dtype[Any]) -> Array:
        view = self.entry("bufferViews", place.get("bufferView"))
        data = self._buffer(view.get("buffer", 0))
        step = int(view.get("byteStride") or width * dtype.itemsize)
        start = int(view.get("byteOffset", 0)) + int(place.get("byteOffset", 0))
        raw(data, start, (count - 1) * step + width * dtype.itemsize if step > 0 else -1, "u1")
        return np.asarray(
            anywhere(data, dtype)[start + step * np.arange(count)[:, None] + dtype.itemsize * np.arange(width)]
        )

    def accessor(self, number: Any, width: int) -> Array:
        given = self.entry("accessors", number)
        count = int(given.get("count", 0))
        dtype = _dtype(given)
        if count < 1 or given.get("type") != ("VEC3" if width == 3 else "SCALAR"):
            raise InputError(f"its accessor {number} is empty, or not of the shape that its use needs")
        self._source.spend(8 * count * width)
        values = self._rows(given, count, width, dtype) if "bufferView" in given else np.zeros((count, width), dtype)
        if sparse := given.get("sparse"):
            changed = min(int(sparse["count"]), count)
            at = self._rows(sparse["indices"], changed, 1, _dtype(sparse["indices"]))[:, 0]
            values[at] = self._rows(sparse["values"], changed, width, dtype)
        if given.get("normalized") and dtype.kind != "f":
            return np.asarray(np.maximum(values / np.iinfo(dtype).max, -1))
        return values.astype(float if width == 3 else np.int64)

    def roots(self) -> list[dict[str, Any]]:
        """The nodes of its scene; or else those without a parent; or else one for each mesh."""
        tree = self.tree
        if tree.get("scenes"):
            return [self.entry("nodes", each) for each in self.entry("scenes", tree.get("scene", 0)).get("nodes", ())]
        children = {child for node in tree.get("nodes", ()) for child in node.get("children", ())}
        roots = [node for number, node in enumerate(tree.get("nodes", ())) if number not in children]
        return roots or [{"mesh": number} for number in range(len(tree.get("meshes", ())))]

    def bodies(self, node: dict[str, Any]) -> Iterator[tuple[Content, list[str]]]:
        """Each primitive of a node's mesh, with the names of its parts."""
        mesh = self.entry("meshes", node["mesh"])
        for number, primitive in enumerate(mesh.get("primitives", ())):
            if (node["mesh"], number) not in self._bodies:
                self._bodies[node["mesh"], number] = self._body(primitive)
            names = [str(node.get("name") or mesh.get("name") or node["mesh"])]
            if "material" in primitive and (material := self.entry("materials", primitive["material"]).get("name")):
                names.append(str(material))
            yield self._bodies[node["mesh"], number], names

    def _body(self, primitive: dict[str, Any]) -> Content:
        points = self.accessor(primitive.get("attributes", {}).get("POSITION"), 3)
        indices = self.accessor(primitive["indices"], 1)[:, 0] if "indices" in primitive else np.arange(len(points))
        mode = primitive.get("mode", _TRIANGLES)
        zero = np.zeros(1, np.int64)  # all its cells have one place
        if mode == _STRIP:
            corners = strips(indices, zero, zero + len(indices), zero).corners
        elif mode == _FAN:
            corners = np.column_stack([np.repeat(indices[0], len(indices[2:])), indices[1:-1], indices[2:]])
        elif mode == _TRIANGLES and len(indices) % 3 == 0:
            corners = indices.reshape(-1, 3)
        elif mode in range(_TRIANGLES):  # points and lines
            return Content(points, [Block(POINT, indices[:1, None], zero)], zero)
        else:
            raise InputError("a primitive has an unknown mode, or indices that make no whole triangles")
        return Content(points, [Block(FACE, corners, np.zeros(len(corners), np.int64))], zero)


def _dtype(given: dict[str, Any]) -> np.dtype[Any]:
    if given.get("componentType") not in _TYPES:
        raise InputError("an accessor has an unknown type of component")
    return np.dtype(_TYPES[given["componentType"]])


def _matrix(node: dict[str, Any]) -> Array:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    turn = Rotation.from_quat(node.get("rotation", [0, 0, 0, 1])).as_matrix() * np.array(node.get("scale", 1), float)
    return np.vstack([np.column_stack([turn, np.array(node.get("translation", [0, 0, 0]), float)]), [0, 0, 0, 1]])


def _nodes_with_meshes(file: _File, scene: Scene) -> Iterator[tuple[dict[str, Any], Array]]:
    """Depth first, each with where it stands."""
    waiting = [(node, np.eye(4), 0) for node in reversed(file.roots())]
    while waiting:
        node, matrix, depth = waiting.pop()
        scene.visit(depth)
        matrix = matrix @ _matrix(node)
        waiting += [(file.entry("nodes", child), matrix, depth + 1) for child in reversed(node.get("children", ()))]
        if "mesh" in node:
            yield node, matrix


def read(source: Source) -> Content:
    file = _File(source)
    for name in set(file.tree.get("extensionsRequired", ())) & set(_UNREADABLE):
        raise InputError(f"its meshes are compressed by {name}, which is not supported. Export it without compression")

    scene = Scene()
    placed = set()
    is_deformed = False
    for node, matrix in _nodes_with_meshes(file, scene):
        if "EXT_mesh_gpu_instancing" in node.get("extensions", ()):
            raise InputError("it has instances by EXT_mesh_gpu_instancing. Export it without that extension")
        mesh = file.entry("meshes", node["mesh"])
        placed.add(node["mesh"])
        is_deformed |= "skin" in node or any(node.get("weights", mesh.get("weights", ())))
        for body, names in file.bodies(node):
            scene.add(body, matrix, names)

    content = scene.content()
    content.skipped["meshes that are not in the scene"] = len(file.tree.get("meshes", ())) - len(placed)
    content.units = "meter"
    if is_deformed:
        content.notes.append("Skins and morph targets were not applied: the meshes are as stored.")
    return content
