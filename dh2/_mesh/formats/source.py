"""A file's bytes, those that it packs, and those that it refers to: all within one bound."""

import codecs
import gzip
import io
import itertools
import re
import stat
import zipfile
import zlib
from pathlib import Path
from typing import IO

from dh2._errors import InputError

_LARGEST = 4 << 30  # bytes
_LARGEST_STREAM = 512 << 20
_PIECE = 1 << 20
# Meshes pack by a factor of 3 to 50, and a run of one byte by 1,000.
_ROOM = 64 << 20
_ROOM_A_BYTE = 150
_MOST_FILES = 10_000  # that one refers to,
_DEEPEST = 30  # and that include one another
_SIGNATURES = {
    "gmsh": rb"\s*\$(MeshFormat|Comments)",
    "ply": rb"\s*ply\s",
    "off": rb"(?:\s|#[^\n]*\n)*+C?OFF\b",
    "vtk": rb"\s*# vtk DataFile",
    "vtu": rb"\s*(<\?xml[^>]*>\s*)?<VTKFile",
    "stl": rb"(?i)\s*solid\b",
    "glb": rb"glTF",
    "medit": rb"\s*MeshVersionFormatted",
}
PACKING_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)


def signature_of(data: bytes) -> str | None:
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, data[:4096])), None)


def _bounded(file: IO[bytes] | gzip.GzipFile, most: int, complaint: str) -> bytes:
    data = io.BytesIO()
    while piece := file.read(_PIECE):
        if not data.tell() and piece.count(0) == _PIECE:
            raise InputError("it begins with nothing but zero bytes")
        if data.write(piece) and data.tell() > most:
            raise InputError(complaint)
    return data.getvalue()


def file_bytes(path: Path) -> bytes:
    status = path.stat()
    most = _LARGEST if stat.S_ISREG(status.st_mode) else _LARGEST_STREAM
    complaint = f"it is longer than {most >> 20} MiB, or endless"
    if status.st_size > most:
        raise InputError(complaint)
    with path.open("rb") as file:
        return _bounded(file, most, complaint)


def plain_text(data: bytes) -> bytes:
    """In an encoding that keeps ASCII, with line feeds."""
    head = data[:64]
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    elif any(head[side::2].count(0) > 0.4 * len(head) and 0 not in head[1 - side :: 2] for side in (0, 1)):
        data = data.decode("utf-16-le" if head[0] else "utf-16-be", "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def name_of(text: bytes) -> str:
    """UTF-8 where it is that, and else the Western code page."""
    try:
        return text.strip().decode()
    except UnicodeDecodeError:
        return text.strip().decode("cp1252", "replace")


def _places_to_look(name: str, folders: list[Path]) -> list[Path]:
    """A file may have moved from the folder that its name says, or have been packed."""
    relative = name.replace("\\", "/")
    names = relative, Path(relative).name
    return [folder / (each + end) for each, folder, end in itertools.product(names, folders, ("", ".gz"))]


class Source:
    """`path` is None for an upload, which may not refer to any file."""

    def __init__(self, data: bytes, path: Path | None = None) -> None:
        self.path = path
        self._room = _ROOM + _ROOM_A_BYTE * len(data)  # for what it may still stand for
        self._read: list[Path] = []
        self.data = self._unzipped(data)

    @property
    def text(self) -> bytes:
        return plain_text(self.data)

    def spend(self, size: int) -> None:
        """Account for bytes that the file stands for, before they are made."""
        self._room -= max(size, 0)
        if self._room < 0 or size > _LARGEST:
            raise InputError("it claims far more data than a mesh of its size holds")

    def _unzipped(self, data: bytes) -> bytes:
        if not data.startswith(b"\x1f\x8b\x08"):
            return data
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
                data = _bounded(file, min(self._room, _LARGEST), "it unpacks to far more data than a mesh does")
        except InputError:
            raise
        except PACKING_ERRORS:
            raise InputError("its gzip compression is damaged or truncated") from None
        self._room += len(data)
        return data

    def beside(self, name: str, chain: tuple[Path, ...] = ()) -> tuple[bytes, tuple[Path, ...]]:
        """A file that the last of `chain` refers to, or this one does; and the chain with it."""
        if self.path is None:
            raise InputError(
                f"it refers to another file, {name!r:.80}, and an upload is read alone. Put all in one file, "
                "or convert it with `dh2 mesh FILE --output mesh.vtu` and upload that"
            )
        chain = chain or (self.path.resolve(),)
        choices = _places_to_look(name, [chain[-1].parent, self.path.parent])
        try:
            path = next(choice for choice in choices if choice.is_file()).resolve()
            if path in chain or len(chain) > _DEEPEST or len(self._read) > _MOST_FILES:
                raise InputError(f"the file {name!r:.80} includes itself, or the files include one another without end")
            data = file_bytes(path)
        except (StopIteration, OSError):
            raise InputError(f"it refers to the file {name!r:.80}, which is missing or cannot be read") from None
        if path in self._read:
            data = self._again(data)
        else:
            self._room += _ROOM_A_BYTE * len(data)
            data = self._unzipped(data)
        self._read.append(path)
        self.spend(len(data))
        return data, (*chain, path)

    def _again(self, data: bytes) -> bytes:
        """Unpacks without making room."""
        room = self._room
        data = self._unzipped(data)
        self._room = room
        return data


class Archive:
    """The members of a zip file."""

    def __init__(self, source: Source) -> None:
        self._source = source
        try:
            self._file = zipfile.ZipFile(io.BytesIO(source.data))
        except PACKING_ERRORS:
            raise InputError("it is not a whole zip archive, so it is truncated or of another format") from None
        self.members = {member.filename.lstrip("/").lower(): member for member in self._file.infolist()}

    def __getitem__(self, name: str) -> bytes:
        member = self.members.get(name.lstrip("/").lower())
        if member is None:
            raise InputError(f"its archive lacks {name!r:.80}")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name!r:.80} in its archive is packed by another method than deflate")
        self._source.spend(member.file_size)
        try:
            with self._file.open(member) as file:
                return file.read(member.file_size)
        except PACKING_ERRORS:
            raise InputError(f"{name!r:.80} in its archive is damaged or encrypted") from None
