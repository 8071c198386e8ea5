"""Compilation of hot loops.

Kernels release the GIL and ``Run.map`` spreads them over threads. Numba's own ``parallel=True`` is
not used: it compiles slowly, and its threading layers abort under concurrent fits or after a fork.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from .._types import Array

Kernel = Callable[..., Any]


def _package_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


_DIGEST = _package_digest()


def _compiler(**options: Any) -> Callable[[Kernel], Kernel]:
    options.update(nogil=True, error_model="numpy")

    def compile_lazily(function: Kernel) -> Kernel:
        # Numba checks only the kernel's own file, though it compiles in what the kernel calls and
        # reads from others. It files the code under this name, so any change compiles anew.
        function.__qualname__ += f"_{_DIGEST}"
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No folder is writable, so every process compiles for itself.
            return numba.njit(**options)(function)

    return compile_lazily


kernel = _compiler()
# Sums may be reordered for SIMD, but infinities keep their meaning.
simd_kernel = _compiler(fastmath={"reassoc", "contract", "nsz"})
inlined = _compiler(forceinline=True)
# For kernels that take the caller's function, whose code no cache could vouch for.
uncached_kernel: Callable[[Kernel], Kernel] = numba.njit(nogil=True)


@inlined
def span(start: int, stop: int) -> range:
    """An unsigned range, which spares the test for negative indices that blocks SIMD."""
    return range(np.uint64(start), np.uint64(stop))


def read_only(array: Array) -> Array:
    """A view that protects the caller's data, and needs one compiled signature instead of two."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
