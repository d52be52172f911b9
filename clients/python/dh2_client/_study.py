"""A study on a server."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from dh2_client._connection import Connection, ServerError
from dh2_client._progress import Progress, progress_line


class RemoteStudy:
    """A study on a server. It goes on without its caller, and stays there until `delete`.

    Attributes
    ----------
    id : str
    record : dict
        The server's latest that was seen.

    Examples
    --------
    The examples of its methods have this case too:

    >>> ball = {"shape": "ellipsoid", "size": [1, 1, 1], "max_edge": 0.5}
    >>> case = {"mesh": ball, "boundary": {"velocity": 0.001}, "frequencies": [50]}
    >>> study = client.start_study(case)
    >>> study.record["frequencies"]
    1
    """

    def __init__(self, connection: Connection, record: dict[str, Any]) -> None:
        self._connection = connection
        self._path = f"/v1/studies/{record['id']}"
        self.record = record
        self.id: str = record["id"]

    def follow(self, *, progress: Progress = False) -> Iterator[dict[str, Any]]:
        """Give each frequency as it ends.

        Parameters
        ----------
        progress : bool or callable, optional
            Whether to show a bar; or a function that gets the share done. With None it shows on a terminal.

        Returns
        -------
        iterator of dict
            With `frequency`, `converged`, `iterations`, `seconds` and `warnings`.

        Raises
        ------
        ServerError
            If the study fails, or is cancelled.

        Examples
        --------
        >>> study = client.start_study(case)
        >>> [facts["frequency"] for facts in study.follow()]
        [50.0]
        """
        seen: set[float] = set()
        wait = 0  # the first answer comes at once
        with progress_line("Solving", progress) as show:
            while True:
                self.record = self._connection.send("GET", self._path, wait=wait, after=len(seen)).json()
                show(self.record)
                yield from [each for each in self.record["finished"] if each["frequency"] not in seen]
                seen |= {each["frequency"] for each in self.record["finished"]}
                if self.record["state"] not in ("queued", "running"):
                    break
                wait = 1
        if self.record["state"] != "done":
            error = self.record["error"]
            raise ServerError(f"The study failed: {error}" if error else "The study was cancelled.")

    def wait(self, *, progress: Progress = None) -> list[dict[str, Any]]:
        """Wait for the end.

        Parameters
        ----------
        progress : bool or callable, optional
            Whether to show a bar; or a function that gets the share done. With None it shows on a terminal.

        Returns
        -------
        list of dict
            All that `follow` gives. It raises as that does.

        Examples
        --------
        >>> [facts] = client.start_study(case).wait()
        >>> facts["converged"]
        True
        """
        return list(self.follow(progress=progress))

    def files(self) -> list[str]:
        """List the files that there are so far.

        Returns
        -------
        list of str

        Examples
        --------
        >>> study = client.start_study(case)
        >>> _ = study.wait()
        >>> study.files()
        ['power.csv', 'power.png', 'summary.json']
        """
        self.record = self._connection.send("GET", self._path).json()
        return list(self.record["files"])

    def read(self, name: str) -> bytes:
        """Fetch one file.

        Parameters
        ----------
        name : str
            As `files` lists it.

        Returns
        -------
        bytes

        Raises
        ------
        ServerError
            If there is no such file yet.

        Examples
        --------
        >>> study = client.start_study(case)
        >>> _ = study.wait()
        >>> study.read("power.csv").splitlines()[0]
        b'frequency_hz,source,power_w'
        """
        return self._connection.send("GET", f"{self._path}/files/{quote(name)}").content

    def download(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Fetch all the files that there are so far.

        Parameters
        ----------
        folder : str or path
            It is made if need be.

        Returns
        -------
        list of Path

        Examples
        --------
        >>> study = client.start_study(case)
        >>> _ = study.wait()
        >>> study.download("results")[0].name
        'power.csv'
        """
        root = Path(folder).resolve()
        written = []
        for name in self.files():
            if not (path := (root / name).resolve()).is_relative_to(root):
                raise ServerError(f"The server names a file outside the folder: {name!r:.80}.")
            content = self.read(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            written.append(path)
        return written

    def cancel(self) -> None:
        """Stop it, unless it has ended. The finished frequencies stay.

        Examples
        --------
        >>> study = client.start_study(case)
        >>> study.cancel()
        >>> study.record["state"] in ("cancelled", "done")
        True
        """
        self.record = self._connection.send("POST", f"{self._path}/cancel").json()

    def resume(self) -> None:
        """Go on from the finished frequencies, after `cancel` or a failure.

        Examples
        --------
        >>> study = client.start_study(case)
        >>> study.cancel()
        >>> study.resume()
        >>> len(study.wait())
        1
        """
        self.record = self._connection.send("POST", f"{self._path}/resume").json()

    def delete(self) -> None:
        """Stop it, and remove it with its files. One that is gone already is no error.

        Examples
        --------
        >>> study = client.start_study(case)
        >>> study.delete()
        >>> study.id in [record["id"] for record in client.studies()]
        False
        """
        self._connection.delete(self._path)
