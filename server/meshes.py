"""The uploaded meshes. An operator keeps a copy of its own, so deleting one harms none."""

import itertools
from collections.abc import Iterator
from typing import Any

from dh2 import InputError, Mesh
from dh2._storage import container, stored
from dh2_server import problems
from dh2_server.store import Store, header, new_id

_MOST_PARTS = 1000  # in a record


def _sizes(mesh: Mesh) -> dict[str, int]:
    return {name: len(mesh.parts[name]) for name in itertools.islice(mesh.parts, _MOST_PARTS)}


class Meshes:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._records = dict(self._stored())

    def _stored(self) -> Iterator[tuple[str, dict[str, Any]]]:
        for name in self._store.mesh_ids():
            try:
                content = header(self._store.mesh_path(name))
                if "parts" not in content["record"]:  # stored by a release that had only tags
                    with container.reading(self._store.mesh_path(name)) as reader:
                        content["record"]["parts"] = _sizes(stored.stored_mesh(reader))
                yield name, {"id": name, **content["record"], "report": content["report"]}
            except InputError as error:
                yield name, {"id": name, "error": str(error)}

    def records(self) -> list[dict[str, Any]]:
        return list(self._records.values())

    def record(self, name: str) -> dict[str, Any]:
        if name not in self._records:
            raise problems.unknown("mesh", name, "/v1/meshes")
        return self._records[name]

    def add(self, mesh: Mesh, label: str) -> dict[str, Any]:
        name = new_id()
        record = {
            "name": label,
            "dimension": mesh.dimension,
            "vertex_count": len(mesh.vertices),
            "element_count": len(mesh.elements),
            "parts": _sizes(mesh),
        }
        stored.write_mesh(self._store.mesh_path(name), mesh, {"record": record})
        self._records[name] = {"id": name, **record, "report": mesh.report}
        return self._records[name]

    def read(self, name: str) -> Mesh:
        try:
            with container.reading(self._store.mesh_path(self.record(name)["id"])) as reader:
                return stored.stored_mesh(reader)
        except FileNotFoundError:
            raise problems.unknown("mesh", name, "/v1/meshes") from None

    def delete(self, name: str) -> None:
        self._store.remove_mesh(self.record(name)["id"])
        self._records.pop(name, None)
