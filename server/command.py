"""The entry point that installs of earlier releases name. The command itself is in `dh2_cli`."""

from dh2_cli.main import main

__all__ = ["main"]
