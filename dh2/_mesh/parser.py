"""A script that parses one mesh file, in a process of its own with bounded memory and time.

    python parser.py FOLDER FORMAT BYTES SECONDS

It reads FOLDER/given, and writes FOLDER/cells.npz or FOLDER/error. It imports nothing of dh2, so
that it starts quickly.
"""

import codecs
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

_SIGNATURES = {
    "gmsh": rb"\s*\$(MeshFormat|Comments)",
    "ply": rb"\s*ply\s",
    "off": rb"(\s|#[^\n]*\n)*C?OFF\b",
    "vtk": rb"\s*# vtk DataFile",
    "vtu": rb"\s*<(\?xml|VTKFile)",
    "npz": rb"PK\x03\x04",
    "stl": rb"(?i)\s*solid\b",
}
_BINARY = {
    "gmsh": rb"\$MeshFormat\s+\S+\s+1\s",
    "ply": rb"format\s+binary",
    "vtk": rb"(?i)\nBINARY\s",
    "vtu": rb"encoding=.raw",
    "npz": rb"PK",
}
# What a whole file has, in its text. Without these a cut file may parse as a smaller mesh, or hang.
_ENDINGS = {
    "gmsh": (rb"\$EndElements", "$EndElements"),
    "ply": (rb"end_header\s+\S", "end_header with data after it"),
    "stl": (rb"(?i)endsolid[^\n]*\s*\Z", "last endsolid"),
    "vtu": (rb"</VTKFile>", "</VTKFile>"),
    "nastran": (rb"(?im)^\s*ENDDATA", "ENDDATA"),
}
_NUMBER = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NOT_A_NUMBER = re.compile(rb"(?i)\s(?!(?:" + _NUMBER + rb"|[-+]?(?:nan|inf))\s)(\S+)")


def _is_binary_stl(data: bytes) -> bool:
    return len(data) >= 84 and 0 <= len(data) - 84 - 50 * int.from_bytes(data[80:84], "little") < 50


def _plain_text(data: bytes) -> bytes:
    """ASCII with line feeds. Other characters stand only in comments and names."""
    head = data[:64]
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode("ascii", "replace")
    elif any(head[side::2].count(0) > 0.4 * len(head) and 0 not in head[1 - side :: 2] for side in (0, 1)):
        data = data.decode("utf-16-le" if head[0] else "utf-16-be", "replace").encode("ascii", "replace")
    data = data.removeprefix(codecs.BOM_UTF8).translate(bytes(range(128)) + b"?" * 128)
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a").strip(b"\n") + b"\n"


def _prepared(data: bytes, form: str) -> bytes:
    """The file as the library likes it, after the checks that it lacks."""
    if form == "stl" and _is_binary_stl(data):
        return b"binary".ljust(80) + data[80 : len(data) - (len(data) - 84) % 50]
    is_text = not (form in _BINARY and re.search(_BINARY[form], data if form == "vtu" else data[:4096]))
    if is_text:
        data = _plain_text(data)
        if form == "stl" and b"\0" in data and not data.startswith(b"PK"):
            raise ValueError(
                "its length does not match its count of triangles, so it is truncated or of another format"
            )
    found = next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, data[:4096])), None)
    if found != form and (found or form in _SIGNATURES):
        raise ValueError(
            f"its content looks like the format {found}, so check its extension"
            if found
            else "it does not begin as that format does"
        )
    if form in _ENDINGS and not re.search(_ENDINGS[form][0], data[-4096:] if form == "stl" else data):
        raise ValueError(f"it is truncated, with no {_ENDINGS[form][1]}")
    if form in ("obj", "stl"):
        _check_vertices(data, b"v" if form == "obj" else b"vertex")
    if form == "gmsh" and is_text and (bad := _NOT_A_NUMBER.search(data.partition(b"$Nodes")[2].partition(b"$")[0])):
        raise ValueError(f"its nodes hold {bad[1][:60].decode()!r}, which is not a number")
    if form == "ply" and is_text:
        _check_ply(data)
    if form == "obj":
        return _geometry_of_obj(data)
    if form == "vtu":
        return re.sub(rb"\A\s*<\?xml.*?\?>\s*", b"", data, count=1)
    if form == "nastran" and b"BEGIN BULK" not in data:
        return b"BEGIN BULK\n" + data
    return data


def _check_vertices(data: bytes, keyword: bytes) -> None:
    """In OBJ, STL and PLY the library reads what it can of a bad number, or else 0."""
    start = rb"(?mi)^[ \t]*" + keyword + rb"\b"
    if bad := re.search(start + rb"(?!(?:[ \t]+" + _NUMBER + rb"(?![^\s#])){3}).*", data):
        number = len(re.findall(start, data[: bad.start()]))
        raise ValueError(f"Vertex {number} is {bad[0].strip()[:60].decode()!r}, and needs three finite numbers")


def _check_ply(data: bytes) -> None:
    header, _, body = data.partition(b"end_header")
    lines = (words for line in body.split(b"\n") if (words := line.split()))
    bad = _NOT_A_NUMBER.search(body)
    for name, count, properties in re.findall(rb"(?s)\nelement\s+(\S+)\s+(\d+)(.*?)(?=\nelement|\Z)", header):
        lists = [kind == b"list" for kind in re.findall(rb"\nproperty\s+(\S+)", properties)]
        for number, words in zip(range(int(count)), lines, strict=False):
            needed = 0
            for is_list in lists:
                needed += 1 + (int(words[needed]) if is_list and b"".join(words[needed:][:1]).isdigit() else 0)
            if len(words) < needed or (bad and bad[1] in words):
                line = b" ".join(words)[:60].decode()
                raise ValueError(f"{name.decode().capitalize()} {number} is {line!r}, and needs {needed} numbers")


def _geometry_of_obj(data: bytes) -> bytes:
    """The library wants as many normals and texture points as vertices."""
    data = re.sub(rb"(?m)^[ \t]*v[tnp][ \t].*\n|/[-\d/]*", b"", data)
    if not re.search(rb"(?m)^[ \t]*f[ \t].*-", data):
        return data
    lines, vertices = [line.partition(b"#")[0].split() for line in data.split(b"\n")], 0
    for words in lines:  # a negative index counts back from the vertices so far
        vertices += words[:1] == [b"v"]
        if words[:1] == [b"f"]:
            words[1:] = [b"%d" % (vertices + 1 + int(word)) if word[:1] == b"-" else word for word in words[1:]]
    return b"\n".join(map(b" ".join, lines))


def _from_npz(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as file:
        names = [name for name in ("triangles", "segments") if name in file]
        if "vertices" not in file or len(names) != 1:
            raise ValueError("it needs the array vertices, and either triangles or segments")
        cells = file[names[0]]
        tags = file["tags"] if "tags" in file else np.zeros(cells.shape[:1], np.int64)
        return {
            "points": file["vertices"],
            f"0 {'line' if names == ['segments'] else 'polygon'}": cells,
            "tags 0": tags,
        }


def _from_library(path: Path, form: str) -> dict[str, Any]:
    import meshioplusplus

    mesh = meshioplusplus.read(path, form)
    label = next(
        (name for name in ("gmsh:physical", "nastran:ref", "obj:group_ids", "tag") if name in mesh.cell_data), None
    )
    arrays = {"points": mesh.points}
    for number, block in enumerate(mesh.cells):
        tags = np.ravel(mesh.cell_data[label][number] if label else [])
        tags = (
            np.maximum(tags, 0).astype(np.int64)
            if len(tags) == len(block.data)
            else np.zeros(len(block.data), np.int64)
        )
        if isinstance(block.data, np.ndarray) and block.data.dtype != object:
            arrays[f"{number} {block.type}"], arrays[f"tags {number}"] = block.data, tags
            continue
        corners = np.array([len(cell) for cell in block.data])
        for count in np.unique(corners):
            chosen, key = np.flatnonzero(corners == count), f"{number}.{count}"
            arrays[f"{key} {block.type}"], arrays[f"tags {key}"] = (
                np.array([block.data[i] for i in chosen], np.int64),
                tags[chosen],
            )
    return arrays


def _limit(memory: int, seconds: int) -> None:
    if sys.platform == "linux":
        import resource

        for kind, most in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_CORE, 0)):
            hard = resource.getrlimit(kind)[1]
            resource.setrlimit(kind, (most if hard == resource.RLIM_INFINITY else min(most, hard), hard))


def main(folder: Path, form: str, memory: int, seconds: int) -> None:
    _limit(memory, seconds)
    try:
        path = folder / "given"
        path.write_bytes(_prepared(path.read_bytes(), form))
        arrays = _from_npz(path) if form == "npz" else _from_library(path, form)
    except MemoryError:
        (folder / "error").write_text("it claims far more data than it holds")
    except Exception as error:  # whatever a parser meets in a broken file
        message = str(error).replace(str(path), "the file")[:300] or "it is malformed or truncated"
        if "due to unmatched data" in message:
            message = "where a number should stand there is none, or a malformed one, such as with a decimal comma"
        (folder / "error").write_text(message, "utf-8", "replace")
    else:
        np.savez(folder / "cells.npz", **arrays)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
