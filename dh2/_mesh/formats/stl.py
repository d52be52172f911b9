"""STL, in binary or as text, where each named solid is a part."""

import re

import numpy as np

from dh2._arrays import Array, first_equal
from dh2._errors import InputError
from dh2._mesh.formats.content import FACE, Block, Content, may_be_cut, polygons
from dh2._mesh.formats.source import Source, name_of
from dh2._mesh.formats.words import Words, key
from dh2._mesh.parts import Parts

_HEADER = 84  # bytes
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read(source: Source) -> Content:
    data = source.data
    count, spare = divmod(len(data) - _HEADER, _FACET.itemsize)
    stated = int.from_bytes(data[80:_HEADER], "little")
    if count != stated and b"\0" not in (text := source.text.rstrip(b"\0")):
        return _from_text(text)
    if count != stated and (count < stated or spare):
        raise InputError("its length does not match its count of triangles, so it is truncated or of another format")
    points, corners = _merged(np.frombuffer(data, _FACET, count, _HEADER)["corners"].reshape(-1, 3).astype(float))
    notes = [f"The header counts {stated} triangles, but the file holds {count}, which were all read."]
    block = Block(FACE, corners.reshape(-1, 3), np.arange(count))
    return Content(points, [block], np.zeros(count, np.int64), notes=notes if count != stated else [])


def _merged(corners: Array) -> tuple[Array, Array]:
    """The distinct points in the order of their first use, and the one at each corner."""
    first = first_equal(corners)
    is_first = first == np.arange(len(first))
    return corners[is_first], (np.cumsum(is_first) - 1)[first]


def _from_text(text: bytes) -> Content:
    if not re.match(rb"(?i)\s*solid", text):
        raise InputError("it does not begin with `solid`, and is not binary STL either")
    words = Words(text)
    keys = words.keys(slice(None))
    last_keyword = keys[words.first[-1]]
    solids, names = _solids(words, keys)

    vertices = np.flatnonzero(keys == key(b"vertex"))
    opens = np.flatnonzero(keys == key(b"facet"))
    closes = np.flatnonzero(keys == key(b"endfacet"))
    has_ended = last_keyword == key(b"endsolid") or key(b"endsolid") in keys[closes.max(initial=0) :]
    if len(opens) != len(closes) or not (has_ended or keys[-1] == key(b"endfacet")):
        raise InputError("it is truncated or damaged: a facet does not end, or does not begin")
    starts = np.searchsorted(vertices, opens)
    sizes = np.searchsorted(vertices, closes) - starts
    if sizes.sum() != len(vertices) or (sizes < 3).any():
        raise InputError("it is damaged: a facet has fewer than three vertices, or a vertex lies in no facet")

    points, corners = _merged(words.reals(vertices[:, None] + [1, 2, 3], "Vertex"))
    if not np.isin(keys[vertices + 4], [key(b"vertex"), key(b"endloop")]).all():
        raise InputError("it is damaged: after a vertex's three numbers comes neither `vertex` nor `endloop`")

    places = np.arange(len(opens))
    content = Content(points, polygons(corners, starts, sizes, places), np.zeros_like(places))
    if len(solids) > 1 or any(0 < len(name) < 200 for name in names):
        solid = np.searchsorted(solids, opens) - 1
        content.parts = Parts.numbered(solid, dict(enumerate(names)), solid >= 0)
    if not has_ended:
        content.notes.append(may_be_cut("last endsolid"))
    return content


def _solids(words: Words, keys: Array) -> tuple[Array, list[str]]:
    """The word that begins each solid, and its name. Names are wiped from the keys, since one may be a keyword."""
    titles = np.flatnonzero(np.isin(keys[words.first], [key(b"solid"), key(b"endsolid")]))
    solids = words.first[titles][keys[words.first[titles]] == key(b"solid")]
    for first, count in zip(words.first[titles].tolist(), words.counts[titles].tolist(), strict=True):
        if key(b"endfacet") not in keys[first : first + count]:  # else all stands on one line
            keys[first + 1 : first + count] = 0
    return solids, [name_of(words.rest(index)) for index in solids.tolist()]
