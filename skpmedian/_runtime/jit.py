"""Compiling kernels with Numba, and caching them safely."""

import dis
import hashlib
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, EllipsisType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import register_jitable

from .._types import Array

_DIGITS = 10  # Of a digest.

KERNELS: list[Any] = []
# Each holds one variant of a kernel, and Numba would drop that code with it.
TWINS: list[Any] = []
# Why kernels went uncached. Users only lose time by that, but the tests allow none.
FAILURES: list[str] = []
_naming = threading.RLock()

Kernel = Callable[..., Any]


# --- Naming compiled code after all that went into it.
# Numba files a kernel under its name, and checks only its own source file, though it compiles in
# what the kernel calls and reads from others. So the name gets a digest of that code and those
# values, as they are loaded. It gets one of the argument types and the processor too: Numba numbers
# the variants of one name without a lock, so two processes could swap them, and it overlooks the
# order of a record's fields.
#
# The cache must never be why a fit fails. So a kernel itself has none: a twin under the long name
# loads or compiles the code, and hands it over. If anything goes wrong there, the kernel compiles.


def cached(function: Callable[..., Any], jit: Callable[..., Any]) -> Any:
    """``jit(function)``, with each variant cached when it is first needed.

    By then all that it calls is defined.
    """
    kernel = jit(function)

    def load_or_compile(types: Any) -> Any:
        with _naming:
            try:
                if types not in kernel.signatures:
                    _take_from_twin(kernel, jit, types)
            except Exception as error:  # If the fault is the kernel's own, it shows again below.
                FAILURES.append(f"{function.__name__}: {error!r}")
            return compile_uncached(types)

    with suppress(AttributeError):  # Under NUMBA_DISABLE_JIT it is a plain function.
        compile_uncached, kernel.compile = kernel.compile, load_or_compile
        KERNELS.append(kernel)
    return kernel


def _take_from_twin(kernel: Any, jit: Callable[..., Any], types: Any) -> None:
    function = kernel.py_func
    renamed = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    renamed.__qualname__ = f"{_name(kernel)}_{_digest([_layout(types), _processor()])}"
    twin = jit(renamed, cache=True)
    folder = _writable(str(twin.stats.cache_path))
    try:
        twin.compile(types)
    except Exception:
        _remove(folder, function, lambda name: name == renamed.__qualname__)  # It may be damaged.
        if not twin.signatures:  # On a full disk the code is compiled, but not kept.
            raise
    TWINS.append(twin)
    kernel.add_overload(*twin.overloads.values())
    if twin.stats.cache_misses:
        _remove(folder, function, lambda name: not name.startswith(_name(kernel)))


@cache
def _writable(folder: str) -> Path:
    """Numba does not check that for a zip."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return Path(folder)


def _remove(folder: Path, function: FunctionType, unwanted: Callable[[str], bool]) -> None:
    """Only files of this function and this Python: others may share the folder."""
    module, digest = Path(function.__code__.co_filename).stem, f"_[0-9a-f]{{{_DIGITS}}}"
    own = re.compile(rf"{re.escape(module)}\.({function.__name__}{digest}{digest})-")
    for path in folder.glob("*.py{}{}*.nb[ci]".format(*sys.version_info)):
        if (match := own.match(path.name)) and unwanted(match[1]):
            with suppress(OSError):
                path.unlink()


@cache
def _name(kernel: Any) -> str:
    line = kernel.py_func.__code__.co_firstlineno  # Numba files by that too.
    return f"{kernel.__name__}_{_digest([numba.__version__, line, _contents(kernel)])}"


@cache
def _processor() -> Any:
    """This machine's, and Numba's settings that compile for another."""
    host = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot tell them on some systems.
        host.append(binding.get_host_cpu_features().flatten())
    settings = "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX"
    return host, [str(getattr(numba.config, setting)) for setting in settings]


def _contents(value: Any) -> Any:
    """Plain values that change with whatever Numba would compile in."""
    if isinstance(value, FunctionType) and not value.__closure__:
        read = [value.__globals__.get(name) for name in dict.fromkeys(_globals(value.__code__))]
        return _flags(value), _contents((value.__code__, value.__defaults__, *read))
    if hasattr(value, "__wrapped__"):
        return _flags(value), _contents(value.__wrapped__)
    if isinstance(value, CodeType):
        return value.co_code, value.co_exceptiontable, value.co_names, _contents(value.co_consts)
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_contents(item) for item in value]
    if isinstance(value, slice):  # From Python 3.14 on, that of ``a[:]`` is a constant.
        return "slice", _contents((value.start, value.stop, value.step))
    if isinstance(value, frozenset):
        return "set", sorted(repr(_contents(item)) for item in value)
    if isinstance(value, type) and hasattr(value, "_fields"):
        return value.__qualname__, value._fields
    if isinstance(value, type) and issubclass(value, np.number):
        return np.dtype(value).str
    if isinstance(value, np.dtype):
        return value.descr
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, ModuleType) and value.__name__ in ("math", "numpy"):
        return value.__name__
    if isinstance(value, int | float | complex | str | bytes | EllipsisType | None):
        return value
    raise TypeError(f"A kernel reads {value!r}, whose changes its cache would not notice.")


def _globals(code: CodeType) -> Iterator[str]:
    """The names that it reads, also in the functions and comprehensions within it."""
    yield from (step.argval for step in dis.get_instructions(code) if "LOAD_GLOBAL" in step.opname)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals(constant)


def _flags(function: Any) -> Any:
    options = sorted(getattr(function, "targetoptions", {}).items())
    return [(name, sorted(flag) if isinstance(flag, set) else flag) for name, flag in options]


def _layout(types: Any) -> Any:
    return [(str(t), getattr(t, "fields", ()), _layout(getattr(t, "types", ()))) for t in types]


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:_DIGITS]


# --- Compilation of hot loops.
# Kernels release the GIL and ``Run.map`` spreads them over threads. Numba's own ``parallel=True``
# is not used: it compiles slowly, and its threading layers abort under concurrent fits or after a
# fork.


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
