"""The `dh2` command. Its interface is the command line; the modules are private."""

__all__: list[str] = []
