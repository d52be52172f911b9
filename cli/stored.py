"""`dh2 list` and `dh2 delete`."""

import json
from typing import Annotated, Any

import typer

from dh2 import InputError
from dh2._hosting import memory
from dh2_cli.options import LOCAL, Url
from dh2_client import Client


def _stored(client: Client) -> dict[str, list[dict[str, Any]]]:
    return {"operators": client.operators(), "studies": client.studies(), "meshes": client.meshes()}


def _cells(kind: str, record: dict[str, Any]) -> list[str]:
    state = record.get("state", "failed" if "error" in record else "ready")
    if record.get("queue_position"):
        state = f"waiting ({record['queue_position']})"
    elif state in ("building", "running"):
        state += f" {record['progress']:.0%}"
    if kind == "operators":
        what = f"{record['shape'][0]} × {record['shape'][1]}, {memory.describe(record['bytes'])}"
    else:
        what = f"{record['frequencies']} frequencies" if kind == "studies" else record.get("name", "")
    times = [(record[name] or "-")[:16].replace("T", " ") for name in ("last_used", "expires")]
    cells = [record["id"], state, what, *times, record["label"] or ""]
    return ["".join(letter if letter.isprintable() else " " for letter in cell) for cell in cells]


def list_stored(
    url: Url = LOCAL, as_json: Annotated[bool, typer.Option("--json", help="Print the whole records.")] = False
) -> None:
    """List a server's operators, studies and meshes."""
    with Client(url) as client:
        stored = _stored(client)
    if as_json:
        print(json.dumps(stored, indent=1))
        return
    table = []
    for kind, records in stored.items():
        if records:
            table.append([kind.upper(), "STATE", "", "LAST USED, UTC", "EXPIRES", "LABEL"])
        table += [_cells(kind, record) for record in records]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    print("\n".join(lines) or "The server holds nothing.")


def delete(ids: Annotated[list[str], typer.Argument(help="As `dh2 list` shows them.")], url: Url = LOCAL) -> None:
    """Delete operators, studies or meshes from a server. If one id is unknown, nothing is deleted."""
    with Client(url) as client:
        kinds = {record["id"]: kind for kind, records in _stored(client).items() for record in records}
        for name in ids:
            if name not in kinds:
                raise InputError(f"The server has nothing with the id {name!r:.60}. `dh2 list` shows what it has.")
        for name in dict.fromkeys(ids):
            client._connection.delete(f"/v1/{kinds[name]}/{name}")
            print(f"Deleted {name}")
