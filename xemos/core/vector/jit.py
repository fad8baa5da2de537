"""How kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import event
from numba.core.ccallback import CFunc
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from xemos.core.vector.cache import KernelCache
from xemos.core.vector.linking import HelperCompiler, KernelCompiler
from xemos.errors import XemosError

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math, so NaN checks hold. No runtime, so a kernel can neither allocate nor pay for
# reference counts: its caller hands it every array.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_HELPER = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}


def compiles_for(feature: str) -> bool:
    """Whether kernels may use this feature of the processor."""
    chosen = numba.config.CPU_FEATURES
    return f"+{feature}" in (get_host_cpu_features() if chosen is None else chosen).split(",")


def helper(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return numba.njit(**_HELPER)(function)


def inline(function: Function) -> Function:
    """Compile a small helper into the loops that call it."""
    return numba.njit(forceinline=True, **_HELPER)(function)


def kernel(function: Function) -> Function:
    """Compile an entry point that releases the GIL, and cache it on disk where that is possible."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    return _cached(
        numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function), function
    )


def plug_in(function: Callable[[Any, int], None], name: str) -> Any:
    """Compile `function(pointer, count)` now. A kernel can `call` its `.address`.

    So a choice among several is compiled when it is used, and the kernel once for them all.
    """
    if numba.config.DISABLE_JIT:
        _refuse()
    function.__qualname__ = name  # Cached code is linked by name.
    arguments = (types.CPointer(types.float64), types.intp)
    options = {"error_model": "numpy"}  # With the runtime, which `carray` needs.
    compiled = _cached(CFunc(function, (arguments, types.void), {}, options), function)
    compiled.compile()
    return compiled


@intrinsic
def call(_: Any, address: Any, array: Any, count: Any) -> Any:
    """Call a `plug_in` on an array's data."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type, values[2].type])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [data, values[2]])
        return context.get_dummy_value()

    return types.none(types.intp, array, types.intp), generate


def _cached(compiler: Any, function: Any) -> Any:
    with suppress(RuntimeError):  # Numba found no folder that it may write to.
        compiler._cache = KernelCache(function, allocates=isinstance(compiler, CFunc))
    return compiler


def _refuse(*_: Any) -> None:
    raise XemosError("xemos's kernels only run compiled. Unset the variable NUMBA_DISABLE_JIT.")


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
