"""The service and the `dh2` command. Its interface is HTTP and the command line; the modules are private."""

__all__: list[str] = []
