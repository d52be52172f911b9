"""Geomview's OFF as text, with or without colours, normals and texture points."""

import re
from collections import Counter

import numpy as np

from dh2._arrays import expand, starts_of
from dh2._errors import InputError
from dh2._mesh.formats.content import POINT, Block, Content, polygons, polylines
from dh2._mesh.formats.source import Source
from dh2._mesh.formats.words import Words, without_comments

_HEADER = re.compile(rb"\s*(?:ST)?C?N?(4?)(n?)OFF")


def read(source: Source) -> Content:
    text = without_comments(source.text, b"#")
    header = _HEADER.match(text)
    if not header:
        raise InputError("it does not begin as that format does, with OFF")
    words = Words(b"\n" * header[0].count(b"\n") + text[header.end() :])
    if words.word(0).upper() == b"BINARY":
        raise InputError("binary OFF is not supported. Export it as text")

    homogeneous = len(header[1])  # a last coordinate, which divides the others
    at = len(header[2])  # the counts follow the dimension, if that is given
    dimension = words.count(0) if at else 3
    vertex_count = words.count(at)
    face_count = words.count(at + 1)
    if dimension not in (2, 3):
        raise InputError(f"its vertices have {dimension} coordinates")
    lines = np.arange(np.searchsorted(words.first, at + 2), len(words.first))
    if len(lines) < vertex_count + face_count:
        raise InputError(
            f"it announces {vertex_count} vertices and {face_count} faces, but ends early: it is truncated"
        )
    vertices, faces, further = np.split(lines, [vertex_count, vertex_count + face_count])

    words.need(vertices, dimension + homogeneous, "Vertex")
    points = words.reals(words.first[vertices, None] + np.arange(dimension + homogeneous), "Vertex")

    sizes = np.maximum(words.integers(words.first[faces], "Face"), 0)
    words.need(faces, sizes + 1, "Face")
    corners = words.integers(expand(words.first[faces] + 1, sizes)[0])
    starts = starts_of(sizes)[:-1]
    dots, edges, wide = map(np.flatnonzero, (sizes < 2, sizes == 2, sizes > 2))
    blocks = [
        *polygons(corners, starts[wide], sizes[wide], wide),
        polylines(corners, starts[edges], sizes[edges], edges),
        Block(POINT, np.zeros((len(dots), 1), np.int64), dots),
    ]
    skipped = Counter({"lines after the faces that the header counts": int((words.counts[further] > 3).sum())})
    return Content(points[:, :-1] / points[:, -1:] if homogeneous else points, blocks, 0 * sizes, skipped=skipped)
