"""The `dh2` command."""

import signal
import sys
import warnings
from typing import Annotated

import typer

from dh2 import DeviceError, InputError, __version__
from dh2._hosting import Notices
from dh2_cli import demo, doctor, merge, mesh, scatter, serve, solve, stored, warm_up
from dh2_client import ServerError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dh2 {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fast Helmholtz boundary integral operators."""


for command in (
    serve.serve,
    mesh.mesh,
    solve.solve,
    merge.merge,
    scatter.scatter,
    demo.demo,
    doctor.doctor,
    warm_up.warm_up,
):
    app.command()(command)
app.command("list")(stored.list_stored)
app.command()(stored.delete)


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    Notices.always = "serve" not in sys.argv[1:2]  # whose log is JSON
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))  # so that clean-ups run
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="dh2")
    except (InputError, DeviceError, MemoryError, ServerError, OSError) as error:
        sys.exit(f"Error: {error}")
