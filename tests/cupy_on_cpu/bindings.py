"""Put Python functions where CuPy looks for CUDA's.

CuPy's extensions take their C functions from the `__pyx_capi__` tables of `cuda.bindings` when they are imported.
"""

import ctypes
import gc
import sys
import threading
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

from tests.cupy_on_cpu.errors import Code, CudaError

Call = TypeVar("Call", bound=Callable[..., None])

_LOCK = threading.RLock()  # one CUDA call at a time
_REAL = {"getLocalRuntimeVersion"}  # needs no driver, and nor do the calls that return no status
_name_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(("PyCapsule_New", ctypes.pythonapi))


def contextless(call: Call) -> Call:
    """Marks a call that still works when the context is dead."""
    vars(call)["contextless"] = True
    return call


def replace(module: ModuleType, apis: list[object], check_alive: Callable[[], None]) -> None:
    """Each function becomes the method of that name, or else says that it is not supported."""
    table = module.__pyx_capi__
    for name, original in list(table.items()):
        signature = _name_of(original)
        result, _, parameters = ctypes.string_at(signature).decode().rstrip(")").partition("(")
        if result.strip() not in ("cudaError_t", "CUresult") or name in _REAL:
            continue
        call = next((getattr(api, name) for api in apis if hasattr(api, name)), None) or _missing(name)
        types = [_c_type(each.strip()) for each in parameters.split(",") if each != "void"]
        callback = ctypes.CFUNCTYPE(ctypes.c_int, *types)(_with_status(call, check_alive))
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((callback, original)))  # CuPy calls it while Python shuts down
        table[name] = _capsule(ctypes.cast(callback, ctypes.c_void_p), signature, None)


def _c_type(name: str) -> Any:
    if name in ("int", "CUdevice", "CUresult", "CUfunction_attribute") or (name.startswith("enum") and "*" not in name):
        return ctypes.c_int
    return ctypes.c_uint if name == "unsigned int" else ctypes.c_size_t


def _missing(name: str) -> Callable[..., None]:
    def call(*_: int) -> None:
        raise NotImplementedError(name)

    return call


def _with_status(call: Callable[..., None], check_alive: Callable[[], None]) -> Callable[..., int]:
    needs_context, ending = not hasattr(call, "contextless"), sys.is_finalizing

    def callback(*arguments: int) -> int:
        if ending():
            return 0
        with _LOCK:
            collecting = gc.isenabled()
            gc.disable()  # a collected array would call CUDA in the middle of this call
            try:
                if needs_context:
                    check_alive()
                call(*arguments)
            except CudaError as error:
                return error.code
            except NotImplementedError as error:
                print(f"cupy_on_cpu does not support {error}", file=sys.stderr)
                return Code.NOT_SUPPORTED
            except BaseException:  # nothing can be raised through C
                traceback.print_exc()
                return Code.UNKNOWN
            finally:
                if collecting:
                    gc.enable()
        return 0

    return callback
