"""Run the service under uvicorn."""

import asyncio
import contextlib
import signal
import socket
from collections.abc import Iterator
from types import FrameType

import uvicorn

from dh2 import InputError, __version__
from dh2._distributed.ranks import Ranks
from dh2._engine import devices
from dh2._native.threads import thread_count
from dh2_server import logs
from dh2_server.access import Access
from dh2_server.cluster import Cluster
from dh2_server.http.app import create_app
from dh2_server.http.protocol import Protocol
from dh2_server.service import Service
from dh2_server.settings import Settings
from dh2_server.store import Store

_KEEP_ALIVE = 3600  # seconds; a solver may think for long between two matvecs
_DRAIN = 25


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's, this does not raise the signal again afterwards: a drained stop exits with 0."""
        self.force_exit, self.should_exit = self.should_exit and sig == signal.SIGINT, True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        logs.event("draining")
        self._service.registry.stopping.set()  # ends the long polls and the solves
        await asyncio.sleep(0)
        await super().shutdown(sockets)


@contextlib.contextmanager
def _listening(host: str, port: int) -> Iterator[socket.socket]:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Give another --port or --host."
        ) from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield listener


def serve(settings: Settings, ranks: Ranks | None = None) -> None:
    logs.configure()
    if ranks is None:
        _serve(settings, None)
    elif (cluster := Cluster(ranks, settings.device)).rank:
        cluster.follow()
    else:
        with contextlib.closing(cluster):
            _serve(settings, cluster)


def _serve(settings: Settings, cluster: Cluster | None) -> None:
    choice, threads = cluster.choice if cluster else devices.choose(settings.device), thread_count()
    with (
        contextlib.closing(Store(settings.data_dir, cluster)) as store,
        _listening(settings.host, settings.port) as listener,
    ):
        service = Service(settings, store, choice)
        app = create_app(service, Access.of(settings, store))
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            http=Protocol,
            ws="none",
            timeout_keep_alive=_KEEP_ALIVE,
            timeout_graceful_shutdown=_DRAIN,
        )
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        logs.event(
            "listening",
            url=f"http://{host}:{listener.getsockname()[1]}",
            version=__version__,
            engine=choice.describe(),
            threads=threads,
            ranks=cluster.count if cluster else 1,
            data_dir=store.root,
            memory_limit=service.registry.residents.limit,
        )
        _Server(config, service).run([listener])
    logs.event("stopped")
