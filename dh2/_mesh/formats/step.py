"""What Gmsh does not tell of a STEP file: its unit of length, and the names of its faces."""

import re
from collections.abc import Iterator

from dh2._mesh.formats.source import name_of

_TEXT = rb"'((?:[^']|'')*)'"
_FACE = re.compile(rb"#(\d+)\s*=\s*(?:ADVANCED_FACE|FACE_SURFACE)\s*\(\s*" + _TEXT)
_SHELL = re.compile(rb"(=\s*(?:CLOSED|OPEN)_SHELL\s*\(\s*'(?:[^']|'')*'\s*,\s*\()([^)]*)")
_NAMELESS = ("", "NONE")


def unit_of(data: bytes) -> str | None:
    """A metre's prefix, or the name of another unit: that which the geometry's context has."""
    units = {}
    for found in re.finditer(rb"#(\d+)\s*=\s*\(([^;]{0,300}?LENGTH_UNIT\s*\([^;]{0,300});", data):
        name = re.search(rb"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)'|SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)", found[2])
        if name:
            word = (name[1] or name[2] or b"").decode().upper()
            units[found[1]] = re.sub("MET(RE|ER)S?$", "", word)
    context = re.search(rb"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)\)", data)
    assigned = re.findall(rb"\d+", context[1]) if context else []
    return next((units[each] for each in assigned if each in units), None)


def _decoded(text: bytes) -> str:
    """Letters beyond ASCII stand as hexadecimal digits, in runs of UTF-16 or one by one."""
    plain = name_of(re.sub(rb"[\r\n]", b"", text).replace(b"''", b"'"))
    plain = re.sub(
        r"\\X2\\((?:[0-9A-F]{4})+)\\X0\\", lambda run: bytes.fromhex(run[1]).decode("utf-16-be", "replace"), plain
    )
    return re.sub(r"\\X\\([0-9A-F]{2})", lambda letter: chr(int(letter[1], 16)), plain).strip()


class FaceNames:
    """Names are numbered from 1. For each bit of those numbers there is a copy of the file with only the faces that
    have it. Which copies a face is found in then spells its number, wherever an assembly has put it.
    """

    def __init__(self, data: bytes) -> None:
        self._data = data
        of_faces = {found[1]: _decoded(found[2]) for found in _FACE.finditer(data)}
        self.names = ["", *dict.fromkeys(name for name in of_faces.values() if name not in _NAMELESS)]
        numbers = {name: number for number, name in enumerate(self.names)}
        self._number_of = {face: numbers.get(name, 0) for face, name in of_faces.items()}

    def copies(self) -> Iterator[bytes]:
        return map(self._copy, range((len(self.names) - 1).bit_length()))

    def _copy(self, bit: int) -> bytes:
        def with_fewer_faces(shell: re.Match[bytes]) -> bytes:
            faces = [face for face in re.findall(rb"\d+", shell[2]) if self._number_of.get(face, 0) >> bit & 1]
            return shell[1] + b",".join(b"#" + face for face in faces)

        return _SHELL.sub(with_fewer_faces, self._data)
