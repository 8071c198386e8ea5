"""The names under which compiled code is kept. ``test_processes.py`` edits real files."""

import runpy
from collections import namedtuple

import numba
import numpy as np
import pytest

from skpmedian._runtime import jit


@pytest.fixture
def load(tmp_path, monkeypatch):
    """A function that imports a small module anew, and returns its kernel."""
    monkeypatch.setattr(jit, "KERNELS", [])
    source = tmp_path / "module.py"
    source.write_text(
        "from skpmedian._runtime.jit import kernel\n"
        "@kernel\ndef first(record): return record.a + ADDED\n"
    )
    return lambda added=0: runpy.run_path(str(source), {"ADDED": added}, __name__)["first"]


@pytest.fixture
def compiled(load):
    return load()


Record, Swapped = namedtuple("Record", "a b"), namedtuple("Record", "b a")


def test_the_cache_knows_all_that_each_kernel_reads():
    names = {jit._name(kernel) for kernel in jit.KERNELS}
    assert len(names) == len(jit.KERNELS) > 30
    assert len({(k.__module__.split(".")[-1], k.__name__) for k in jit.KERNELS}) == len(names)


def test_a_value_that_it_cannot_follow_is_refused():
    with pytest.raises(TypeError, match="would not notice"):
        jit._contents(lambda: jit.KERNELS)


def test_the_options_of_a_helper_count():
    exact, reordered = (mark(lambda x: x + 1) for mark in (jit.helper, jit.simd_helper))
    assert jit._contents(exact) != jit._contents(reordered)


def test_two_types_never_share_an_index(compiled, tmp_path):
    assert (compiled(Record(1, 2)), compiled(Record(np.float32(3), 2))) == (1, 3)
    assert sorted(path.suffixes[-2] for path in tmp_path.rglob("*.nbc")) == [".1", ".1"]


def test_the_order_of_fields_counts():
    first, second = (jit._layout([numba.typeof(r(1, 2))]) for r in (Record, Swapped))
    assert first != second


def test_a_full_disk_does_not_stop_a_kernel(compiled, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.replace", refuse)
    assert compiled(Record(1, 2)) == 1


def test_the_constants_of_newer_pythons_count():
    code, constants = (lambda: 0).__code__, [slice(None), slice(1), slice(1, None), ..., b"", 1j]
    seen = [jit._contents(code.replace(co_consts=(c,))) for c in constants]
    assert len(set(map(repr, seen))) == len(constants)


def test_what_a_nested_function_reads_counts():
    inner = [eval("lambda: [FACTOR for _ in range(2)]", {"FACTOR": factor}) for factor in (1, 2)]
    assert jit._contents(inner[0]) != jit._contents(inner[1])


def gave_up(reason):
    return reason in jit.FAILURES.pop()


def test_a_value_that_it_cannot_follow_is_compiled_without_a_cache(load, tmp_path):
    assert load(np.float32(2))(Record(1, 2)) == 3
    assert gave_up("would not notice") and not list(tmp_path.rglob("*.nb?"))


@pytest.mark.parametrize("step", ["enable_caching", "stats"])
def test_a_numba_that_it_does_not_understand_still_compiles(step, compiled, monkeypatch):
    monkeypatch.setattr(type(compiled), step, None)
    assert compiled(Record(1, 2)) == 1
    assert gave_up("NoneType")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(suffix, load, tmp_path):
    load()(Record(1, 2))
    next(tmp_path.rglob(f"*.{suffix}")).write_bytes(b"")
    assert load()(Record(1, 2)) == 1 and gave_up("EOFError")
    assert load()(Record(1, 2)) == load()(Record(1, 2)) == 1
    assert jit.TWINS[-1].stats.cache_hits


def test_two_processors_never_share_a_file(load, tmp_path, monkeypatch):
    load()(Record(1, 2))
    monkeypatch.setattr(jit, "_processor", jit._processor.__wrapped__)
    monkeypatch.setattr(jit.binding, "get_host_cpu_name", lambda: "another")
    load()(Record(1, 2))
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


def test_only_its_own_outdated_files_are_removed(load, tmp_path):
    load()(Record(1, 2))
    own = next(tmp_path.rglob("*.nbi"))
    names = [own.name.replace("module.", "other."), "module.first-" + own.name.split("-")[-1]]
    for name in names:
        own.with_name(name).touch()
    assert load(1)(Record(1, 2)) == 2
    assert not own.exists() and all(own.with_name(name).exists() for name in names)
