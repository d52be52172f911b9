from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from dh2._native.threads import serial_blas

pytestmark = pytest.mark.quick


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def other():
    """Runs a function on a second thread, which stays alive, while the caller's BLAS has two threads."""
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


def test_each_thread_in_turn_limits_blas(other):
    def inside():
        with serial_blas():
            return blas_threads()

    assert [inside(), other(inside), inside()] == [{1}] * 3
    assert blas_threads() == {2}


def test_the_last_to_leave_lifts_the_limit_whoever_set_it(other):
    second = serial_blas()
    with serial_blas():
        other(second.__enter__)
    assert blas_threads() == {1}
    other(second.__exit__, None, None, None)
    assert blas_threads() == {2}
