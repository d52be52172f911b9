"""HTTP/1.1 that declines an offer to upgrade, as `curl --http2` makes, and reads the request all the same."""

from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class _Parser:
    """httptools takes all that follows such a request's head for another protocol. This reads it again, without the
    offer."""

    def __init__(self, protocol: "Protocol") -> None:
        self._protocol = protocol
        self._renew()

    def _renew(self) -> None:
        self._parser = httptools.HttpRequestParser(self._protocol)
        if hasattr(self._parser, "set_dangerous_leniencies"):  # as uvicorn has it
            self._parser.set_dangerous_leniencies(lenient_data_after_close=True)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._parser, name)

    def feed_data(self, data: bytes) -> None:
        while True:
            try:
                return self._parser.feed_data(data)
            except httptools.HttpParserUpgrade as upgrade:
                if not self._protocol.offered():
                    raise
                first = b"%s %s HTTP/%s" % (self.get_method(), self._protocol.url, self.get_http_version().encode())
                headers = [b"%s: %s" % each for each in self._protocol.headers if each[0] != b"upgrade"]
                data = b"\r\n".join([first, *headers, b"", data[upgrade.args[0] :]])
                self._renew()


class Protocol(HttpToolsProtocol):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.parser = _Parser(self)  # type: ignore[assignment]

    def offered(self) -> bool:
        return self.parser.should_upgrade() and any(name == b"upgrade" for name, _ in self.headers)

    def on_headers_complete(self) -> None:
        if not self.offered():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.offered():
            super().on_message_complete()
