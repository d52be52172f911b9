"""`dh2 merge`."""

from pathlib import Path
from typing import Annotated

import typer

from dh2 import InputError
from dh2._hosting import merge_ears


def merge(left: Path, right: Path, output: Annotated[Path, typer.Option(help="The SOFA file of both.")]) -> None:
    """Join the SOFA files of two ears that were solved apart."""
    if any(output.exists() and each.exists() and output.samefile(each) for each in (left, right)):
        raise InputError(f"The output {output.name!r} is a file that is read. Give it another name.")
    output.parent.mkdir(parents=True, exist_ok=True)
    merge_ears(left, right, output)
    print(f"Wrote {output}")
