"""What every stored thing has beside its content: a label, its times, and what was asked for under its id."""

import asyncio
import contextlib
import hashlib
import math
import numbers
import re
import secrets
import time
import weakref
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from dh2_server.problems import ProblemError
from dh2_server.settings import MOST_LABEL

_LONGEST_LIFE = 100 * 365 * 86_400
_ids: "weakref.WeakValueDictionary[str, asyncio.Lock]" = weakref.WeakValueDictionary()


def _shown(moment: float | None) -> str | None:
    return None if moment is None else datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")


@dataclass
class Notes:
    label: str | None = None
    created: float = field(default_factory=time.time)
    expires: float | None = None
    asked: str | None = None  # the digest of the call that made it
    used: float = 0.0  # it is stored apart, since it changes

    @staticmethod
    def of(content: Mapping[str, Any], written: float) -> "Notes":
        return Notes(
            content.get("label"), content.get("created", written), content.get("expires"), content.get("asked")
        )

    def stored(self) -> dict[str, Any]:
        return {"label": self.label, "created": self.created, "expires": self.expires, "asked": self.asked}

    @property
    def last_used(self) -> float:
        return max(self.used, self.created)

    @property
    def expired(self) -> bool:
        return time.time() > (self.expires or math.inf)

    def touch(self) -> None:
        self.used = time.time()

    def record(self) -> dict[str, Any]:
        times = {"created": self.created, "last_used": self.last_used, "expires": self.expires}
        return {"label": self.label, **{name: _shown(moment) for name, moment in times.items()}}


class Order:
    """A call that makes something. Its id follows from its Idempotency-Key, so a repeat finds it, even after a kill."""

    def __init__(self, route: str, key: str | None, label: Any = None, expires_in: Any = None) -> None:
        if key is not None and not re.fullmatch(r"[ -~]{1,255}", key):
            raise ProblemError(422, "The Idempotency-Key must be from 1 to 255 printable ASCII characters.")
        if label is not None and not (isinstance(label, str) and len(label) <= MOST_LABEL):
            raise ProblemError(422, f"The label must be text of at most {MOST_LABEL} characters.")
        number = isinstance(expires_in, numbers.Real) and not isinstance(expires_in, bool)
        if expires_in is not None and not (number and 0 < expires_in < _LONGEST_LIFE):
            raise ProblemError(422, "expires_in must be a positive number of seconds, and less than a century.")
        self.id = hashlib.sha256(f"{route} {key}".encode()).hexdigest()[:24] if key else secrets.token_hex(12)
        self._label = label
        self._expires_in = expires_in
        self._keyed = key is not None
        self._digest = hashlib.sha256(repr((label, expires_in)).encode())

    def describe(self, *parts: Any) -> None:
        """Add bytes, or contiguous arrays, that say what is asked for."""
        if not self._keyed:  # then nothing can repeat it
            return
        for part in parts:
            self._digest.update(part)

    def notes(self) -> Notes:
        now = time.time()
        return Notes(self._label, now, self._expires_in and now + self._expires_in, self._digest.hexdigest()[:32])

    def repeats(self, earlier: Notes | None) -> bool:
        """`earlier` are those of what has this id already."""
        if earlier and earlier.asked != self.notes().asked:
            raise ProblemError(422, "This Idempotency-Key came with another request before. Send a new key with each.")
        return earlier is not None

    @contextlib.asynccontextmanager
    async def alone(self) -> AsyncIterator[None]:
        """A repeat waits for the first to end."""
        async with _ids.setdefault(self.id, asyncio.Lock()):
            yield
