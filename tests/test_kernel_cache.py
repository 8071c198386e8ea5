"""The names under which compiled code is kept. ``test_processes.py`` edits real files."""

import runpy
from collections import namedtuple

import numba
import numpy as np
import pytest

from skpmedian._runtime import kernel_cache, kernels


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "KERNELS", [])
    source = tmp_path / "module.py"
    source.write_text(
        "from skpmedian._runtime.kernels import kernel\n"
        "@kernel\ndef first(record): return record.a\n"
    )
    return runpy.run_path(str(source), run_name=__name__)["first"]


Record, Swapped = namedtuple("Record", "a b"), namedtuple("Record", "b a")


def test_the_cache_knows_all_that_each_kernel_reads():
    names = {kernel_cache._name(kernel) for kernel in kernel_cache.KERNELS}
    assert len(names) == len(kernel_cache.KERNELS) > 30


def test_a_value_that_it_cannot_follow_is_refused():
    with pytest.raises(TypeError, match="would not notice"):
        kernel_cache._contents(lambda: kernel_cache.KERNELS)


def test_the_options_of_a_helper_count():
    exact, reordered = (mark(lambda x: x + 1) for mark in (kernels.helper, kernels.simd_helper))
    assert kernel_cache._contents(exact) != kernel_cache._contents(reordered)


def test_two_types_never_share_an_index(compiled, tmp_path):
    assert (compiled(Record(1, 2)), compiled(Record(np.float32(3), 2))) == (1, 3)
    assert sorted(path.suffixes[-2] for path in tmp_path.rglob("*.nbc")) == [".1", ".1"]


def test_the_order_of_fields_counts():
    first, second = (kernel_cache._layout([numba.typeof(r(1, 2))]) for r in (Record, Swapped))
    assert first != second


def test_a_full_disk_does_not_stop_a_kernel(compiled, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.replace", refuse)
    assert compiled(Record(1, 2)) == 1
