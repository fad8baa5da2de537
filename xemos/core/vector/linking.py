"""Optimise a kernel's helpers once, as part of it.

Numba would optimise each helper and make machine code of it, and do so again within every caller
up to the kernel. If a version of it calls none of the methods here, it only compiles more slowly.
"""

from typing import Any

from numba import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Kernels have no inner functions, and no expressions of whole arrays.
_NEEDLESS = {"InlineClosureLikes", "NopythonRewrites"}


class _Kernel(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The whole module's passes do this work again."""
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        """Kernels vectorise themselves. What loops are left are too short to gain from it."""
        usual, config.LOOP_VECTORIZE = config.LOOP_VECTORIZE, False
        try:
            super()._optimize_final_module()
        finally:
            config.LOOP_VECTORIZE = usual


class _Helper(_Kernel):
    _for_callers: Any = None
    helpers: tuple["_Helper", ...] = ()  # Those that it needs, each after one that calls it.

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        if isinstance(library, _Helper) and library._for_callers:
            self.helpers = tuple(dict.fromkeys([*self.helpers, library, *library.helpers]))
        else:
            super().add_linking_library(library)

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        for module, linkage in (
            (self._for_callers, "linkonce_odr"),
            (self._final_module, "available_externally"),  # So that it needs no machine code.
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name != "internal":
                    function.linkage = linkage

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        module = (self._for_callers or super()._get_module_for_linking()).clone()
        for helper in self.helpers:
            module.link_in(helper._for_callers, preserve=True)
        return module


class KernelCompiler(Compiler):
    library: type[_Kernel] = _Kernel

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [x for x in pipeline.passes if x[0].__name__ not in _NEEDLESS]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class HelperCompiler(KernelCompiler):
    library = _Helper
