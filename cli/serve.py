"""`dh2 serve`."""

import os
from pathlib import Path
from typing import Annotated

from dh2_cli.options import Device, launched, setting
from dh2_server.settings import Settings, default_data_dir, parse_root, parse_size


def serve(
    host: Annotated[str, setting("HOST", "Any but a loopback address needs the key DH2_API_KEY.")] = Settings.host,
    port: Annotated[int, setting("PORT", "0 takes a free one.", min=0, max=65535)] = Settings.port,
    device: Device = Settings.device,
    data_dir: Annotated[
        Path | None, setting("DATA_DIR", "Where meshes and operators are kept.", show_default="~/.local/share/dh2")
    ] = None,
    memory_limit: Annotated[
        str | None, setting("MEMORY_LIMIT", "For operators, such as 8GiB.", show_default="by the machine or the card")
    ] = None,
    max_body: Annotated[str, setting("MAX_BODY", "The largest request body.")] = "1GiB",
    max_queued_builds: Annotated[
        int, setting("MAX_QUEUED_BUILDS", "With those under way.", min=1)
    ] = Settings.max_queued_builds,
    max_waiting_matvecs: Annotated[
        int, setting("MAX_WAITING_MATVECS", "With those under way.", min=1)
    ] = Settings.max_waiting_matvecs,
    disk_limit: Annotated[
        str | None, setting("DISK_LIMIT", "For stored Plans, which can be built again.", show_default="none")
    ] = None,
    root_path: Annotated[str, setting("ROOT_PATH", "The prefix under which a proxy serves it, such as /dh2.")] = "",
    allowed_host: Annotated[
        list[str] | None, setting("ALLOWED_HOST", "The public name of a proxy on this machine. It needs a key.")
    ] = None,
) -> None:
    """Build operators and answer matvecs over HTTP."""
    from dh2_server import serving

    settings = Settings(
        data_dir=data_dir or default_data_dir(),
        host=host,
        port=port,
        device=device,
        memory_limit=parse_size(memory_limit) if memory_limit else None,
        max_body=parse_size(max_body),
        max_queued_builds=max_queued_builds,
        max_waiting_matvecs=max_waiting_matvecs,
        api_key=os.environ.get("DH2_API_KEY", "").strip(),
        disk_limit=parse_size(disk_limit) if disk_limit else None,
        root_path=parse_root(root_path),
        allowed_hosts=tuple(allowed_host or ()),
    )
    serving.serve(settings, launched())
