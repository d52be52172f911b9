"""Which release's results a folder holds. The revision rises when a release corrects an earlier one's results."""

from collections.abc import Mapping
from typing import Any

REVISION = 2  # a record or a summary that names none has 1

OUTDATED = (
    "These results come from an earlier release of dh2, and may be among those that have since been corrected: "
    "resonances, long ducts, small bodies beside large ones, very low frequencies, power, target strength with "
    "mirrors, plane waves over a mirror off the origin, surfaces with gaps, and files of curved elements. "
    "To be sure of them, solve the case again into a new folder."
)
REPLACED = (
    "This folder has results from an earlier release of dh2, which may be among those that have since been corrected. "
    "They are of another case or mesh (`within` now cuts the mesh, and curved elements stay curved), so this one is "
    "solved afresh. Their records are kept."
)


def is_outdated(stored: Mapping[str, Any]) -> bool:
    """Of a record's content, or a summary."""
    return bool(stored.get("revision", 1) < REVISION)


def facts_with_notice(stored: Mapping[str, Any], facts: dict[str, Any]) -> dict[str, Any]:
    """A frequency's facts from that record or summary, with a warning if they are outdated."""
    if is_outdated(stored):
        return facts | {"warnings": [*facts["warnings"], OUTDATED]}
    return facts
