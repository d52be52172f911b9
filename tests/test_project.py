"""The docs and the packaging say what the code does."""

import re
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import dh2
import dh2_client
from dh2.acoustics._scattering import mie
from tests.support import tools

LIBRARY = (tools.ROOT / "docs" / "library.md").read_text()


def test_the_worked_example():
    names = {}
    exec(re.search(r"```python\n(.*?)```", LIBRARY, re.DOTALL)[1], names)
    assert names["forward"] == pytest.approx(mie.far_field(4, 1, hard=False), rel=0.01)
    assert abs(names["inside"]) < 0.01


def test_every_public_name_is_documented():
    assert [name for name in dh2.__all__ + dh2_client.__all__ if not re.search(rf"[`.]{name}\b", LIBRARY)] == []
    page = (tools.ROOT / "docs" / "acoustics.md").read_text()
    assert [name for name in dh2.acoustics.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_the_first_example_of_the_readme(capsys):
    exec(re.search(r"```python\n(.*?)```", (tools.ROOT / "README.md").read_text(), re.DOTALL)[1], {})
    for frequency, strength in np.loadtxt(capsys.readouterr().out.splitlines()):
        exact = mie.far_field(2 * np.pi * frequency / 1481, -1, hard=False)
        assert strength == pytest.approx(20 * np.log10(abs(exact)), abs=0.1)  # the flat triangles


def test_every_package_is_shipped():
    settings = tomllib.loads((tools.ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([name, *path.parent.relative_to(tools.ROOT / folder).parts])
        for name, folder in settings["package-dir"].items()
        for path in (tools.ROOT / folder).rglob("*")
        if path.suffix in (".py", ".cu", ".js")
    }
    assert found == set(settings["packages"])


def test_hadolint_passes():
    hadolint = Path(sys.executable).with_name("hadolint")
    tools.require(hadolint.exists(), "hadolint")
    ended = subprocess.run([hadolint, tools.ROOT / "Dockerfile"], capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stdout


def test_all_that_is_imported_is_declared():
    aliases = {"prometheus_client": "prometheus-client"}
    for folders, file in (
        (["dh2", "server", "cli"], "pyproject.toml"),
        (["clients/python/dh2_client"], "clients/python/pyproject.toml"),
    ):
        project = tomllib.loads((tools.ROOT / file).read_text())["project"]
        declared = {re.match(r"[\w-]+", each)[0] for each in project["dependencies"]}
        sources = "".join(path.read_text() for folder in folders for path in (tools.ROOT / folder).rglob("*.py"))
        imported = {a or b for a, b in re.findall(r"(?m)^ *(?:from (\w+)[\w.]* import |import (\w+)[\w. ]*$)", sources)}
        foreign = {aliases.get(name, name) for name in imported - sys.stdlib_module_names if not name.startswith("dh2")}
        assert foreign <= declared


@pytest.mark.parametrize("folder", [".", "clients/python"])
def test_each_package_takes_the_one_version(folder):
    pyprojecttoml = tools.module("setuptools.config.pyprojecttoml")
    with warnings.catch_warnings(action="ignore"):  # of older setuptools, about the table's format
        settings = tomllib.loads((tools.ROOT / folder / "pyproject.toml").read_text())
        settings = pyprojecttoml.expand_configuration(settings, tools.ROOT / folder, ignore_option_errors=False)
    assert settings["project"]["version"] == dh2.__version__
