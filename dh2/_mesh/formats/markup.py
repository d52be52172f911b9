"""XML without a document type, whose entities could stand for any amount of text."""

import re
from collections.abc import Callable
from xml.parsers import expat

from dh2._errors import InputError
from dh2._mesh.formats.source import name_of


def _refuse(*_: object) -> None:
    raise InputError("its XML has a document type, which no mesh needs")


def parse(
    text: bytes,
    start: Callable[[str, dict[str, str]], object],
    end: Callable[[str], object] | None = None,
    data: Callable[[str], object] | None = None,
) -> None:
    """The text is UTF-8 or a code page by now, whatever it declares."""
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.buffer_size = 1 << 20
    parser.StartDoctypeDeclHandler = _refuse
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = data

    declaration = re.match(rb"\s*(<\?xml[^>]*>)?", text)
    body = text[declaration.end() if declaration else 0 :]
    try:
        parser.Parse(body if body.isascii() else name_of(body).encode(), True)
    except expat.ExpatError as error:
        raise InputError(f"its XML is truncated or damaged, near line {error.lineno}") from None
