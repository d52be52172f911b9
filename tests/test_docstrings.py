"""Every public function, class and method has an example, and each gives what it shows."""

import doctest
import functools
import inspect

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import dh2
import dh2_client

BALL = {"shape": "ellipsoid", "size": [1, 1, 1], "max_edge": 0.5}
CASE = {"mesh": BALL, "boundary": {"velocity": 0.001}, "frequencies": [50]}


def own_members(kind):
    """Its public methods and properties, but for those that Python or SciPy describe."""
    for owner in kind.__mro__:
        for name, member in vars(owner).items():
            is_ours = owner.__module__.startswith("dh2") and not hasattr(LinearOperator, name)
            has_code = inspect.isfunction(member) or isinstance(member, property | functools.cached_property)
            if is_ours and has_code and not name.startswith("_"):
                yield name, member


def docstrings(*modules):
    found = {}
    for module in modules:
        for name in module.__all__:
            value = getattr(module, name)
            path = f"{module.__name__}.{name}"
            if inspect.isclass(value) or inspect.isfunction(value):
                found[path] = inspect.getdoc(value)
            if inspect.isclass(value):
                found |= {f"{path}.{own}": inspect.getdoc(member) for own, member in own_members(value)}
    return found


OF_THE_LIBRARY = docstrings(dh2, dh2.shapes, dh2.acoustics)
OF_THE_CLIENT = docstrings(dh2_client)


def assert_example_holds(name, text, **names):
    names |= {"dh2": dh2, "ac": dh2.acoustics, "np": np}
    test = doctest.DocTestParser().get_doctest(text or "", names, name, None, None)
    assert any(example.want for example in test.examples), "it has no example with a result"
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    assert runner.run(test, out=report.append).failed == 0, "".join(report)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.quick
@pytest.mark.parametrize("name", OF_THE_LIBRARY)
def test_the_librarys_examples(name):
    assert_example_holds(name, OF_THE_LIBRARY[name])


@pytest.mark.parametrize("name", OF_THE_CLIENT)
def test_the_clients_examples(name, server):
    with server.client() as client:
        assert_example_holds(name, OF_THE_CLIENT[name], dh2_client=dh2_client, client=client, url=server.url, case=CASE)
