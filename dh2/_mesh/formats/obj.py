"""Wavefront OBJ. Groups, objects and materials are all parts, and the groups' numbers are the tags."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from dh2._arrays import Array, expand, starts_of
from dh2._errors import InputError
from dh2._mesh.formats.content import POINT, Block, Content, polygons, polylines
from dh2._mesh.formats.source import Source, name_of
from dh2._mesh.formats.words import Words, key, without_comments
from dh2._mesh.parts import Parts

_KNOWN = (
    b"v vt vn vp vc f fo l p g o s mg usemtl mtllib usemap maplib bevel c_interp d_interp lod shadow_obj trace_obj "
    b"ctech stech cstype deg bmat step curv curv2 parm trim hole scrv sp end con surf"
).split()


def read(source: Source) -> Content:
    text = source.text
    words = Words(without_comments(text, b"#").replace(b"\\\n", b"  "))
    keys = words.keys(words.first)
    vertices = np.flatnonzero(keys == key(b"v"))
    words.need(vertices, 3, "Vertex", keyword=1)
    points = words.reals(words.first[vertices, None] + [1, 2, 3], "Vertex")

    cells = np.flatnonzero(np.isin(keys, [key(word) for word in (b"f", b"fo", b"l", b"p")]))
    blocks = _blocks(words, cells, keys[cells], np.searchsorted(vertices, cells), len(points))
    tags, parts = _labels(words, text, keys, cells)
    skipped = Counter({"free-form surfaces": int((keys == key(b"surf")).sum())})
    skipped["lines that begin with an unknown word"] = int((~np.isin(keys, [key(word) for word in _KNOWN])).sum())
    return Content(points, blocks, tags, parts, skipped)


def _blocks(words: Words, cells: Array, keys: Array, defined: Array, count: int) -> list[Block]:
    """From the lines `cells`, which begin with these keys."""
    lines = np.flatnonzero(keys == key(b"l"))
    dots = np.flatnonzero(keys == key(b"p"))
    faces = np.flatnonzero((keys != key(b"l")) & (keys != key(b"p")))
    words.need(cells[faces], 3, "Face", keyword=1)

    corners = _indices(words, cells, defined, count)
    sizes = words.counts[cells] - 1
    starts = starts_of(sizes)[:-1]
    return [
        *polygons(corners, starts[faces], sizes[faces], faces),
        polylines(corners, starts[lines], sizes[lines], lines),
        Block(POINT, np.zeros((len(dots), 1), np.int64), dots),
    ]


def _labels(words: Words, text: bytes, keys: Array, cells: Array) -> tuple[Array, Parts]:
    """A group that comes again keeps its first number."""
    tags = np.zeros(len(cells), np.int64)
    numbers: dict[frozenset[str], int] = {}
    parts = []
    for number, (name, places) in enumerate(_stretches(words, text, keys == key(b"g"), cells)):
        names = name.split()
        tags[places] = numbers.setdefault(frozenset(names), number) if names and len(places) else number
        parts += [(each, places) for each in names]
    for word in (b"o", b"usemtl"):
        stretches = _stretches(words, text, keys == key(word), cells)
        parts += [(name, places) for name, places in stretches if name not in ("", "(null)")]
    return tags, Parts.of(parts)


def _indices(words: Words, lines: Array, defined: Array, count: int) -> Array:
    """A corner is vertex/texture/normal, and a negative number counts back from the vertices `defined` so far."""
    at, line = expand(words.first[lines] + 1, words.counts[lines] - 1)
    starts, ends = words.starts[at], words.ends[at]
    if len(slashes := np.flatnonzero(words.bytes == ord("/"))):
        ends = np.minimum(ends, np.append(slashes, len(words.bytes))[np.searchsorted(slashes, starts)])
    numbers = words.numbers(starts, ends, int)
    indices = np.where(numbers < 0, numbers + defined[line], numbers - 1)
    if len(bad := np.flatnonzero((indices < 0) | (indices >= count))):
        raise InputError(
            f"line {words.line_of(starts[bad[0]])} has the index {numbers[bad[0]]}, which is out of range: "
            f"the vertices are numbered 1 to {count}"
        )
    return indices


def _stretches(words: Words, text: bytes, marked: Array, cells: Array) -> Iterator[tuple[str, Array]]:
    """The name on each marked line, and the cells up to the next. A name may hold a #, as in `Material #25`."""
    lines = np.flatnonzero(marked)
    bounds = np.append(np.searchsorted(cells, lines), len(cells)).tolist()
    for number, line in enumerate(lines.tolist()):
        name = re.sub(rb"(?:^|\s)#(?!\d).*", b"", words.rest(words.first[line], text))
        yield name_of(name), np.arange(bounds[number], bounds[number + 1])
