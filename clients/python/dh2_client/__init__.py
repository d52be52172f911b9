"""The Python client of a dh2 server."""

from dh2_client._client import Client
from dh2_client._connection import ServerError
from dh2_client._operator import RemoteOperator, Solution

__all__ = ["Client", "RemoteOperator", "ServerError", "Solution"]
