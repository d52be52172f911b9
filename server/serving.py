"""Run the service under uvicorn."""

import asyncio
import contextlib
import signal
import socket
from collections.abc import Iterator
from types import FrameType

import uvicorn

from dh2 import InputError, __version__
from dh2._hosting import DirectedRanks, MpiRanks, Ranks, thread_count
from dh2_server import logs
from dh2_server.access import Access
from dh2_server.cluster import Cluster
from dh2_server.http.app import create_app
from dh2_server.http.protocol import Protocol
from dh2_server.service import Service
from dh2_server.settings import Settings
from dh2_server.sites import OneProcess, Site
from dh2_server.store import Store

_KEEP_ALIVE = 3600  # seconds; a solver may think for long between two matvecs
_DRAIN = 25


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's, this does not raise the signal again afterwards: a drained stop exits with 0."""
        self.force_exit = self.should_exit and sig == signal.SIGINT  # a second Ctrl-C
        self.should_exit = True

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


def serve(settings: Settings, world: Ranks) -> None:
    logs.configure()
    if not isinstance(world, MpiRanks):
        _serve(settings, OneProcess(settings.device))
        return

    directed = DirectedRanks(world, settings.device)
    if directed.rank == 0:
        with contextlib.closing(directed):
            _serve(settings, Cluster(directed))
    else:
        for each in (signal.SIGINT, signal.SIGTERM):  # rank 0 hears them too, and tells the others when it has drained
            signal.signal(each, signal.SIG_IGN)
        directed.follow()


def _serve(settings: Settings, site: Site) -> None:
    threads = thread_count()  # which refuses a wrong DH2_THREADS, before anything is opened
    with (
        contextlib.closing(Store(settings.data_dir, site)) as store,
        _listening(settings.host, settings.port) as listener,
    ):
        service = Service(settings, store)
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
            engine=site.choice.describe(),
            threads=threads,
            ranks=site.rank_count,
            data_dir=store.root,
            memory_limit=service.registry.residents.limit,
        )
        _Server(config, service).run([listener])
    logs.event("stopped")
