"""Numba's dispatcher, made to compile less.

Numba optimises each function that a kernel calls, and turns it into machine code, before it does
both again as a part of the kernel. Here a callee is only translated, and the kernel is optimised
once, as a whole. Nor is a callee compiled again for each constant that it is called with.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from radarflow._garbage import collection_paused
from radarflow._numerics.kernel_cache import KernelCache


class _WholeLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        # The passes over the whole module include these.
        ll_module.data_layout = self._codegen._data_layout


class _Unloaded:
    """The code generator of a library that is never loaded, and so has no address to write to."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, _name: str, _environment: Any) -> None:
        pass


class _PartLibrary(_WholeLibrary):
    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0


class _Compiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        state = self.state
        kind = _PartLibrary if state.flags.no_cpython_wrapper else _WholeLibrary
        state.library = kind(state.targetctx.codegen(), func.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(func)


class _Callee(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([types.unliteral(one) for one in args], kws)


class Kernel(CPUDispatcher):
    """Python calls this, and other kernels call its twin, which has no wrapper and no cache."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        self._cache = KernelCache(function)

    @cached_property
    def _callee(self) -> _Callee:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=_Compiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def __reduce__(self) -> Any:
        """By name, so that a worker uses its own cache."""
        return self.py_func.__qualname__

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            if tuple(sig) in self.overloads or self._cache.has(sig, self.targetctx):
                return super().compile(sig)
            with collection_paused(), self._cache.compiling():
                return super().compile(sig)
