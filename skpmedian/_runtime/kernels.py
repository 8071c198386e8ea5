"""Compilation of hot loops.

Kernels release the GIL and ``Run.map`` spreads them over threads. Numba's own ``parallel=True`` is
not used: it compiles slowly, and its threading layers abort under concurrent fits or after a fork.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from .._types import Array
from .kernel_cache import cached

Kernel = Callable[..., Any]


def _compiler(**options: Any) -> Callable[[Kernel], Kernel]:
    return partial(cached, jit=partial(numba.njit, nogil=True, error_model="numpy", **options))


def _helper_compiler(**options: Any) -> Callable[[Kernel], Kernel]:
    def register(function: Kernel) -> Kernel:
        vars(function)["targetoptions"] = options  # Where the cache finds a kernel's too.
        registered: Kernel = register_jitable(error_model="numpy", **options)(function)
        return registered

    return register


kernel = _compiler()
# Sums may be reordered for SIMD, but infinities keep their meaning.
# "nsz" is left out: with it, LLVM turns adding 0 into a choice that it cannot vectorise.
_SIMD = {"reassoc", "contract"}
simd_kernel = _compiler(fastmath=_SIMD)
# Without fused multiply-add, ``a * x - b * y`` is exactly 0 for equal products.
unfused_simd_kernel = _compiler(fastmath=_SIMD - {"contract"})
# For what only kernels call, which spares compiling an entry from Python.
helper = _helper_compiler()
simd_helper = _helper_compiler(fastmath=_SIMD)
inlined = _helper_compiler(forceinline=True)
# For kernels that take the caller's function, whose code no cache could vouch for.
uncached_kernel: Callable[[Kernel], Kernel] = numba.njit(nogil=True)
# The type of indices in kernels. Without the compiler, NumPy 1 would add an int to one as floats.
unsigned: Any = int if numba.config.DISABLE_JIT else np.uint64  # type: ignore[attr-defined]


@inlined
def span(start: int, stop: int) -> range:
    """An unsigned range, which spares the test for negative indices that blocks SIMD."""
    return range(unsigned(start), unsigned(stop))


def record(**fields: type) -> np.dtype[Any]:
    """One array of these is quicker to pass on than many, whose references Numba counts."""
    return np.dtype((np.record, list(fields.items())))


def read_only(array: Array) -> Array:
    """A view that protects the caller's data, and needs one compiled signature instead of two."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def matrix_product(left: Array, right: Array, out: Array | None = None) -> Array:
    """``left @ right``. On Apple's M4, some NumPy releases warn of errors that did not happen."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.asarray(np.matmul(left, right, out=out))
