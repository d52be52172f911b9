"""One kept-alive connection a process, which outlasts pauses, busy spells and restarts."""

import contextlib
import io
import ipaddress
import json
import os
import secrets
import sys
import time
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import httpx
import numpy as np
from numpy.typing import NDArray

NPY = "application/x-npy"
_CONNECT = 10.0  # seconds
_BRIEF = 2.0


class ServerError(RuntimeError):
    """A refusal by the server, or a failure to reach it.

    Attributes
    ----------
    detail : str
        The server's own message.
    status : int or None
        The HTTP status, if there was one.

    Examples
    --------
    >>> try:
    ...     client.operator("unknown")
    ... except dh2_client.ServerError as error:
    ...     print(error.status)
    404
    """

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.status = status


def warn(messages: Iterable[str]) -> None:
    """In dh2's own category, for a program that has it."""
    for message in messages:
        warnings.warn(message, getattr(sys.modules.get("dh2"), "AccuracyWarning", UserWarning), stacklevel=3)


def _plain(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    raise TypeError(f"A {type(value).__name__} cannot be sent as JSON.")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _refusal(response: httpx.Response) -> ServerError:
    try:
        return ServerError(str(response.json()["detail"]), response.status_code)
    except (ValueError, KeyError, TypeError):
        return ServerError(f"The server answered {response.status_code}: {response.text[:200]}", response.status_code)


class _Failure(NamedTuple):
    error: ServerError
    wait: float | None  # the seconds after which to try again, if that may help


class Connection:
    def __init__(self, url: str, api_key: str | None, patience: float, timeout: float | None) -> None:
        self._url = url if "://" in url else f"http://{url}"
        self._key = (api_key or "").strip()
        if not self._key.isprintable():
            raise ValueError("The API key has a line break or another control character in it. Check how it was set.")
        if timeout is not None and not timeout > 0:
            raise ValueError(f"The timeout must be a positive number of seconds, or None, not {timeout!r}.")
        self._patience = patience
        self._timeout = timeout
        self._reached = False  # whether the server has ever answered
        self._opened: dict[int, httpx.Client] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": {}}

    @property
    def _http(self) -> httpx.Client:
        """A forked process would share its parent's sockets, and read the answers of others."""
        if (http := self._opened.get(os.getpid())) is None:
            http = httpx.Client(
                base_url=self._url,
                headers={b"Authorization": f"Bearer {self._key}".encode()} if self._key else {},
                limits=httpx.Limits(keepalive_expiry=3000),
                trust_env=not _is_loopback(httpx.URL(self._url).host),  # no proxy can reach our loopback
            )
            self._opened = {os.getpid(): http}
        return http

    def close(self) -> None:
        if http := self._opened.pop(os.getpid(), None):
            http.close()

    def _try(self, request: dict[str, Any], pause: float) -> httpx.Response | _Failure:
        try:
            response = self._http.request(**request)
        except (httpx.ReadTimeout, httpx.WriteTimeout):
            cause = f"The dh2 server at {self._url} timed out: it was silent for {self._timeout:g} s."
            return _Failure(ServerError(f"{cause} It may be stuck; or give the Client a longer timeout."), None)
        except httpx.TransportError as error:
            may_show_the_key = isinstance(error, httpx.LocalProtocolError)
            cause = type(error).__name__ if may_show_the_key or not str(error) else str(error)
            failure = ServerError(f"Cannot reach the dh2 server at {self._url} ({cause}). Is `dh2 serve` running?")
            return _Failure(failure, pause if self._reached else None)

        self._reached = True
        if response.is_success:
            return response
        asked = response.headers.get("Retry-After", "")
        if asked.isdigit():
            return _Failure(_refusal(response), int(asked))
        may_pass = asked or response.status_code in (502, 504)  # a proxy's, while the server is away
        return _Failure(_refusal(response), pause if may_pass else None)

    def send(
        self, method: str, path: str, content: bytes | None = None, headers: dict[str, str] | None = None, **query: Any
    ) -> httpx.Response:
        """Every route may be repeated, since what a POST makes goes by its Idempotency-Key."""
        silence = self._timeout and self._timeout + query.get("wait", 0)
        request = {
            "method": method,
            "url": path,
            "content": content,
            "headers": ({"Idempotency-Key": secrets.token_hex(16)} if method == "POST" else {}) | (headers or {}),
            "params": {name: value for name, value in query.items() if value is not None},
            "timeout": httpx.Timeout(silence, connect=_CONNECT, pool=None),
        }
        deadline = None
        pause = 0.05
        while isinstance(outcome := self._try(request, pause), _Failure):
            deadline = deadline or time.monotonic() + self._patience
            if outcome.wait is None or time.monotonic() + outcome.wait > deadline:
                raise outcome.error
            time.sleep(outcome.wait)
            pause = min(2 * pause, 1.0)
        return outcome

    def send_briefly(self, method: str, path: str) -> None:
        """On the way out of an error or of Ctrl-C: one short try, whose failure must not hide that."""
        with contextlib.suppress(httpx.HTTPError):
            self._http.request(method, path, timeout=_BRIEF)

    def delete(self, path: str) -> None:
        """What is gone already is no error."""
        try:
            self.send("DELETE", path)
        except ServerError as error:
            if error.status != 404:
                raise

    def post_json(self, path: str, body: Mapping[str, Any], headers: dict[str, str] | None = None) -> httpx.Response:
        content = json.dumps({name: value for name, value in body.items() if value is not None}, default=_plain)
        return self.send("POST", path, content.encode(), {"Content-Type": "application/json"} | (headers or {}))


def from_npy(response: httpx.Response) -> NDArray[Any]:
    array: NDArray[Any] = np.load(io.BytesIO(response.content), allow_pickle=False)
    return array


def mesh_keywords(response: httpx.Response) -> dict[str, Any]:
    arrays = response.json()
    parts = {name: np.array(members) for name, members in arrays.pop("parts", {}).items()}
    return {name: np.array(values) for name, values in arrays.items()} | ({"parts": parts} if parts else {})
