"""The pages for people. They hold no data, so they need no key, and they load nothing from elsewhere."""

import json
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response

from dh2_server.problems import ProblemError

router = APIRouter()

_FOLDER = Path(__file__).parents[1] / "page"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'; "
    "base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@router.get("/page/{name}")
async def asset(name: str) -> Response:
    for path in _FOLDER.iterdir():
        if path.name == name and path.suffix in _TYPES:
            return Response(path.read_bytes(), headers=_HEADERS, media_type=_TYPES[path.suffix])
    raise ProblemError(404, f"The page has no file {name!r:.60}.")


@router.get("/")
async def home() -> Response:
    return await asset("index.html")


def _folded(title: str, value: Any) -> str:
    text = json.dumps(value, indent=1, ensure_ascii=False)
    return f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"


def _described(method: str, path: str, route: dict[str, Any]) -> Iterator[str]:
    yield f"<section><h2><code>{method.upper()} {escape(path)}</code></h2>"
    yield f"<p>{escape(route.get('description', route['summary']))}</p><ul>"
    for each in route.get("parameters", ()):
        schema = each["schema"]
        facts = [each["in"], each.get("description"), " | ".join(schema.get("enum", ()))]
        facts += [f"{schema['default']} unless given"] if "default" in schema else []
        yield f"<li><code>{escape(each['name'])}</code>: {escape('; '.join(filter(None, facts)))}</li>"
    yield "</ul>"
    for kind, body in route.get("requestBody", {}).get("content", {}).items():
        yield _folded(f"Takes {kind}", body["schema"])
    for status, answer in route["responses"].items():
        if not status.startswith("2"):
            continue
        for kind, body in answer.get("content", {}).items():
            yield _folded(f"Answers {status}, {kind}", body["schema"])
    yield "</section>"


@router.get("/docs")
async def docs(request: Request) -> Response:
    document = request.app.openapi()
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>dh2: routes</title>',
        '<link rel="icon" href="data:,"><link rel="stylesheet" href="page/page.css">',
        '<header><h1>dh2: routes</h1><a href="./">The server</a><a href="openapi.json">openapi.json</a></header><main>',
        *(
            line
            for path, methods in document["paths"].items()
            for method, route in methods.items()
            for line in _described(method, path, route)
        ),
        f"<section>{_folded('The parts of a case', document['components']['schemas'])}</section></main></html>",
    ]
    return Response("\n".join(parts), headers=_HEADERS, media_type="text/html")
