"""Naming compiled code after all that went into it.

Numba files a kernel under its name, and checks only its own source file, though it compiles in what
the kernel calls and reads from others. So the name gets a digest of that code and those values, as
they are loaded. It gets one of the argument types too: Numba numbers the types of one name without
a lock, so two processes could swap them, and it overlooks the order of a record's fields.
"""

import dis
import hashlib
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

KERNELS: list[Any] = []
_naming = threading.RLock()


def cached(kernel: Any) -> Any:
    """Cache each specialisation when it is first needed, by when all its callees are defined."""
    if isinstance(kernel, FunctionType):  # NUMBA_DISABLE_JIT
        return kernel
    load_or_compile = kernel.compile

    def compile_by_name(types: Any) -> Any:
        with _naming:
            if (folder := _folder(kernel)) is None:
                return load_or_compile(types)
            kernel.py_func.__qualname__ = f"{_name(kernel)}_{_digest(_layout(types))}"
            kernel.enable_caching()
            misses = kernel.stats.cache_misses.total()
            with suppress(OSError):  # On a full disk the code is compiled, but not kept.
                load_or_compile(types)
                if kernel.stats.cache_misses.total() > misses:
                    _clear_outdated(folder)
            return load_or_compile(types)

    kernel.compile = compile_by_name
    KERNELS.append(kernel)
    return kernel


@cache
def _folder(kernel: Any) -> Path | None:
    """Where Numba would keep it, if that is writable, which it does not check for a zip."""
    with suppress(RuntimeError, OSError):
        folder = Path(str(numba.njit(cache=True)(kernel.py_func).stats.cache_path))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    return None


@cache
def _clear_outdated(folder: Path) -> None:
    """Numba gives each folder of sources its own, which other versions of Python share."""
    python, names = "py{}{}".format(*sys.version_info), [_name(kernel) for kernel in KERNELS]
    for path in folder.glob(f"*.{python}*.nb[ci]"):
        if not any(name in path.name for name in names):
            path.unlink(missing_ok=True)


@cache
def _name(kernel: Any) -> str:
    line = kernel.py_func.__code__.co_firstlineno  # Numba files by that too.
    return f"{kernel.__name__}_{_digest([numba.__version__, line, _contents(kernel)])}"


def _contents(value: Any) -> Any:
    """Plain values that change with whatever Numba would compile in."""
    if isinstance(value, FunctionType):
        loads = [i.argval for i in dis.get_instructions(value) if i.opname == "LOAD_GLOBAL"]
        read = [value.__globals__.get(name) for name in dict.fromkeys(loads)]
        return _flags(value), _contents((value.__code__, value.__defaults__, *read))
    if hasattr(value, "__wrapped__"):
        return _flags(value), _contents(value.__wrapped__)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _contents(value.co_consts)
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_contents(item) for item in value]
    if isinstance(value, type) and hasattr(value, "_fields"):
        return value.__qualname__, value._fields
    if isinstance(value, np.dtype):
        return value.descr
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, ModuleType) and value.__name__ in ("math", "numpy"):
        return value.__name__
    if isinstance(value, int | float | str | None):
        return value
    raise TypeError(f"A kernel reads {value!r}, whose changes its cache would not notice.")


def _flags(function: Any) -> Any:
    options = sorted(getattr(function, "targetoptions", {}).items())
    return [(name, sorted(flag) if isinstance(flag, set) else flag) for name, flag in options]


def _layout(types: Any) -> Any:
    return [(str(t), getattr(t, "fields", ()), _layout(getattr(t, "types", ()))) for t in types]


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:10]
