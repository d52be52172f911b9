"""The service. Its interface is HTTP; the modules are private."""

__all__: list[str] = []
