"""How kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math, so NaN checks hold. No runtime, so a kernel can neither allocate nor pay for
# reference counts: its caller hands it every array.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Function) -> Function:
    """Compile a small helper into the loops that call it."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile an entry point that releases the GIL, and cache it on disk where that is possible.

    Call a kernel with one set of types only: processes that share a cache then all write the
    same bytes, so their races are harmless.
    """
    function.__qualname__ += f"_{_build_tag()}"
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder that it may write to.
        return numba.njit(nogil=True, **_OPTIONS)(function)


@cache
def _build_tag() -> str:
    """Name the cache files by source and processor, as Numba misses edits to a callee's file."""
    digest = hashlib.sha256(llvmlite.binding.get_host_cpu_name().encode())
    digest.update(llvmlite.binding.get_host_cpu_features().flatten().encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


class _FirstCompilationNotice(event.Listener):
    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("xemos.") and not self.announced:
            self.announced = True
            logging.getLogger("xemos").info("Compiling kernels. Later runs will reuse them.")

    def on_end(self, compilation: Any) -> None:
        """Numba requires this method; the end needs no notice."""


event.register("numba:compile", _FirstCompilationNotice())
