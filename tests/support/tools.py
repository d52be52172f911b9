"""What the tests need beyond Python. A missing tool or file of data skips a test, but fails it in CI."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = os.environ.get("DH2_TEST_DATA")


def _lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require(present, what):
    if not present:
        _lacking(f"{what} is not installed")


def program(name):
    require(shutil.which(name), name)
    return shutil.which(name)


def module(name):
    require(importlib.util.find_spec(name.partition(".")[0]), name)
    return importlib.import_module(name)


def mpiexec(ranks):
    path = Path(sys.executable).with_name("mpiexec")
    require(path.exists() and importlib.util.find_spec("mpi4py"), "MPI")
    return [path, "-n", str(ranks), "-hosts", "127.0.0.1"]


def rig():
    program("g++")
    module("cupy")
    if importlib.import_module("tests.support.cards").MACHINE is None:
        pytest.skip("the rig stands aside for a real card")


def data(*parts):
    if not (DATA and Path(DATA, *parts).exists()):
        _lacking(f"DH2_TEST_DATA does not name a folder of real meshes and reference results with {Path(*parts)}")
    return Path(DATA, *parts)


def gmsh():
    try:
        return importlib.import_module("gmsh")
    except (ImportError, OSError) as error:
        return _lacking(f"Gmsh is not installed, or lacks a system library: {error}")
