"""One kept-alive connection, which outlasts pauses, busy spells and restarts."""

import io
import ipaddress
import json
import time
from collections.abc import Mapping
from typing import Any

import httpx
import numpy as np
from numpy.typing import NDArray

NPY = "application/x-npy"


class ServerError(RuntimeError):
    """The server's own message. `status` is the HTTP status, or None if there was none."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.detail, self.status = detail, status


def _plain(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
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


class Connection:
    def __init__(self, url: str, api_key: str | None, patience: float) -> None:
        self._url, self._patience, self._reached = url if "://" in url else f"http://{url}", patience, False
        self._http = httpx.Client(
            base_url=self._url,
            headers={"Authorization": f"Bearer {api_key}"} if api_key else {},
            timeout=httpx.Timeout(None, connect=10),  # a product or an upload takes as long as it takes
            limits=httpx.Limits(keepalive_expiry=3000),
            trust_env=not _is_loopback(httpx.URL(self._url).host),  # no proxy can reach our loopback
        )

    def close(self) -> None:
        self._http.close()

    def send(
        self, method: str, path: str, content: bytes | None = None, headers: dict[str, str] | None = None, **query: Any
    ) -> httpx.Response:
        """Every route may be repeated: at worst a second id shares the first one's build."""
        deadline, pause = None, 0.05
        query = {name: value for name, value in query.items() if value is not None}
        while True:
            try:
                response = self._http.request(method, path, content=content, headers=headers, params=query)
            except httpx.TransportError as error:
                failure = ServerError(
                    f"Cannot reach the dh2 server at {self._url} ({error or type(error).__name__}). "
                    "Is `dh2 serve` running?"
                )
                wait = pause if self._reached else None
            else:
                self._reached = True
                if response.is_success:
                    return response
                failure, asked = _refusal(response), response.headers.get("Retry-After", "")
                wait = int(asked) if asked.isdigit() else pause if asked or response.status_code in (502, 504) else None
            deadline = deadline or time.monotonic() + self._patience
            if wait is None or time.monotonic() + wait > deadline:
                raise failure
            time.sleep(wait)
            pause = min(2 * pause, 1.0)

    def post_json(self, path: str, body: dict[str, Any], accept: str = "application/json") -> httpx.Response:
        content = json.dumps(
            {name: value for name, value in body.items() if value is not None}, default=_plain
        ).encode()
        return self.send("POST", path, content, {"Content-Type": "application/json", "Accept": accept})


def from_npy(response: httpx.Response) -> NDArray[Any]:
    array: NDArray[Any] = np.load(io.BytesIO(response.content), allow_pickle=False)
    return array
