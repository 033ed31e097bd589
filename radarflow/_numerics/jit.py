"""How kernels are compiled and run: serial, without the GIL, and cached where possible."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from radarflow._numerics.compilation import Kernel
from radarflow._numerics.kernel_cache import config
from radarflow._numerics.sharing import SharedContext

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz"}


def kernel(function: Function) -> Function:
    """Compile with Numba on first use."""
    return _compiled(function)


def inlined(function: Function) -> Function:
    """For a kernel so short that passing it arrays would take as long as its work."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, "boundscheck": None}
    compiled: Any = Kernel(function, options | {"error_model": "numpy", "fastmath": _FAST_MATH})
    return function if config.DISABLE_JIT else compiled


@cache
def _blas() -> ThreadpoolController:
    # SciPy brings a BLAS of its own, which is found only once it is loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


# The thread limit is one per process.
serial_blas = SharedContext(lambda: _blas().limit(limits=1))
