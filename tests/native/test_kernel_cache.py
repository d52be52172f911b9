import os
import shutil
import subprocess
import sys

import pytest

from tests.support import tools

CALLER = """
from dh2._native import middle
from dh2._native.compiler import kernel

@kernel
def answer():
    return middle.passed_on()
"""
MIDDLE = """
from dh2._native.callee import (
    number,
)
from dh2._native.compiler import inner

@inner
def passed_on():
    return number()
"""
CALLEE = "from dh2._native.compiler import inner\n@inner\ndef number():\n    return {}\n"
PROGRAM = "from dh2._native.caller import answer; print(answer(), len(answer.stats.cache_hits))"


@pytest.fixture
def installed(tmp_path):
    """A copy of the compiler's package, with a kernel whose result comes from two files away."""
    native = tmp_path / "site" / "dh2" / "_native"
    shutil.copytree(tools.ROOT / "dh2" / "_native", native, ignore=shutil.ignore_patterns("__pycache__"))
    (native.parent / "__init__.py").touch()
    for name, text in (("caller", CALLER), ("middle", MIDDLE), ("callee", CALLEE.format(1))):
        (native / f"{name}.py").write_text(text)
    return native


def result_and_hits(installed, **settings):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {name: str(value) for name, value in settings.items()}
    command = [sys.executable, "-B", "-c", PROGRAM]
    return subprocess.check_output(command, cwd=installed.parents[1], env=environment, text=True).split()


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "NUMBA_CACHE_DIR"])
def test_an_upgrade_of_a_called_function_is_run(installed, tmp_path, variable):
    place, files = {variable: tmp_path / "cache", "HOME": tmp_path / "home"}, set(installed.rglob("*"))
    assert result_and_hits(installed, **place) == ["1", "0"]
    assert result_and_hits(installed, **place) == ["1", "1"]
    (installed / "callee.py").write_text(CALLEE.format(2))
    assert result_and_hits(installed, **place) == ["2", "0"]
    assert set(installed.rglob("*")) == files


def test_kernels_run_where_no_cache_can_be_written(installed, tmp_path):
    (tmp_path / "file").touch()
    assert result_and_hits(installed, NUMBA_CACHE_DIR=tmp_path / "file" / "cache") == ["1", "0"]
