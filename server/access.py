"""Who may call: on loopback, whoever is not a web page from elsewhere; otherwise, whoever has the key."""

import contextlib
import hashlib
import hmac
import secrets
import sys
from dataclasses import dataclass
from urllib.parse import urlsplit

from dh2._hosting import container
from dh2_server.logs import event
from dh2_server.problems import ProblemError
from dh2_server.settings import Settings, is_loopback
from dh2_server.store import Store, header

OPEN_PATHS = ("/healthz", "/readyz", "/openapi.json", "/docs", "/")


def _digest(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()


def _names_us(url: str, others: tuple[str, ...]) -> bool:
    try:
        parts = urlsplit(url)
        return parts.username is None and (is_loopback(parts.hostname or "") or parts.hostname in others)
    except ValueError:
        return False


@dataclass(frozen=True)
class Access:
    loopback: bool
    digest: str | None  # of the key
    hosts: tuple[str, ...]  # the names of a proxy in front

    @staticmethod
    def of(settings: Settings, store: Store) -> "Access":
        loopback = is_loopback(settings.host)
        hosts = tuple(each.lower() for each in settings.allowed_hosts)
        if settings.api_key:
            return Access(loopback, _digest(settings.api_key.encode()), hosts)
        return Access(loopback, None if loopback and not hosts else _generated(store), hosts)

    def check(self, path: str, headers: dict[bytes, bytes]) -> None:
        if self.loopback:
            if not _names_us("//" + headers.get(b"host", b"localhost").decode("latin-1"), self.hosts):
                raise ProblemError(
                    403,
                    "The Host header is foreign. A server on loopback answers only to localhost, a loopback address, "
                    "or an --allowed-host.",
                )
            if not _names_us(headers.get(b"origin", b"//localhost").decode("latin-1"), self.hosts):
                raise ProblemError(
                    403, "The Origin header is foreign. A server on loopback does not answer web pages from elsewhere."
                )
        if self.digest and path not in OPEN_PATHS and not path.startswith("/page/"):
            scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
            if not hmac.compare_digest(_digest(key.strip()), self.digest) or scheme.lower() != b"bearer":
                raise ProblemError(
                    401,
                    "The API key is missing or wrong. Send it as 'Authorization: "
                    "Bearer KEY'; the clients read DH2_API_KEY.",
                )


def _generated(store: Store) -> str:
    """Only the digest is kept, so the key works after a restart and is never shown again."""
    path = store.root / "key.dh2"
    with contextlib.suppress(FileNotFoundError, container.DamagedFileError):
        digest = str(header(path)["sha256"])
        event("using the generated key", hint=f"To replace it, set DH2_API_KEY or delete {path}")
        return digest
    key = secrets.token_urlsafe(32)
    print(
        f"No API key is set, so one was generated. It is shown only this once:\nDH2_API_KEY={key}",
        file=sys.stderr,
        flush=True,
    )
    container.write(path, {"sha256": _digest(key.encode())})
    return _digest(key.encode())
