"""The uploaded meshes. An operator keeps a copy of its own, so deleting one harms none."""

import itertools
from collections.abc import Iterator
from typing import Any

from dh2 import InputError, Mesh
from dh2._hosting import container, stored
from dh2_server import problems
from dh2_server.notes import Notes
from dh2_server.store import Store, header, remove

_MOST_PARTS = 1000  # in a record


def _sizes(mesh: Mesh) -> dict[str, int]:
    return {name: len(mesh.parts[name]) for name in itertools.islice(mesh.parts, _MOST_PARTS)}


class Meshes:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._records = dict(self._stored())
        self.notes = {name: store.notes(name, store.mesh_path(name)) for name in self._records}

    def _stored(self) -> Iterator[tuple[str, dict[str, Any]]]:
        for name in self._store.mesh_ids():
            try:
                content = header(self._store.mesh_path(name))
                if "parts" not in content["record"]:  # stored by a release that had only tags
                    with container.reading(self._store.mesh_path(name)) as reader:
                        content["record"]["parts"] = _sizes(stored.stored_mesh(reader))
                yield name, {"id": name, "order": 1, **content["record"], "report": content["report"]}
            except InputError as error:
                yield name, {"id": name, "error": str(error)}

    def records(self) -> list[dict[str, Any]]:
        return [
            record | notes.record() for name, record in list(self._records.items()) if (notes := self.notes.get(name))
        ]

    def record(self, name: str) -> dict[str, Any]:
        try:
            return self._records[name] | self.notes[name].record()
        except KeyError:
            raise problems.unknown("mesh", name, "/v1/meshes") from None

    def add(self, name: str, mesh: Mesh, file_name: str, notes: Notes) -> None:
        record = {
            "name": file_name,
            "dimension": mesh.dimension,
            "vertex_count": len(mesh.vertices),
            "element_count": len(mesh.elements),
            "order": mesh.order,
            "parts": _sizes(mesh),
        }
        stored.write_mesh(self._store.mesh_path(name), mesh, {"record": record, **notes.stored()})
        self._records[name] = {"id": name, **record, "report": mesh.report}
        self.notes[name] = notes

    def read(self, name: str) -> Mesh:
        try:
            self.notes[name].touch()
            with container.reading(self._store.mesh_path(name)) as reader:
                return stored.stored_mesh(reader)
        except (KeyError, FileNotFoundError):
            raise problems.unknown("mesh", name, "/v1/meshes") from None

    def delete(self, name: str) -> None:
        remove(self._store.mesh_path(self.record(name)["id"]))
        self.notes.pop(name, None)
        self._records.pop(name, None)
