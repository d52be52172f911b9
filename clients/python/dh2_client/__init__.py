"""The Python client of a dh2 server."""

from dh2_client._client import Client
from dh2_client._connection import ServerError
from dh2_client._operator import RemoteOperator, Solution
from dh2_client._study import RemoteStudy

__all__ = ["Client", "RemoteOperator", "RemoteStudy", "ServerError", "Solution"]
