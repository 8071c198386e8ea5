"""The rules of effort that all stages share: how much work is usual, and when to give a step up."""

from ..._runtime.run import slices
from .budgets import budgets

BASE_WORK = 5e8  # A stage may take these nanoseconds on any instance,
WORK_PER_CLIENT = 2.5e5  # and these for each client, about as a fit without limits does.
MOST_PACKING_WORK = 6e9  # Packing whole clients may take longer, up to this.
LEAST_GAIN = 1e-3  # A step is not repeated if it gains a smaller share of the cost or the bound.
MOST_FAILURES = 2  # A step that can fail by chance is given up after this many failures in a row.
MOST_FAILED_REPAIRS = 2 * MOST_FAILURES  # More is at stake while there is no answer at all.
MOST_SHARDS = 8  # More threads gain little on one subgradient step.


def usual_work(n_clients: int) -> float:
    """The nanoseconds from which each stage derives its own efforts."""
    return BASE_WORK + WORK_PER_CLIENT * n_clients


def shards(length: int, work: float) -> list[slice]:
    """Cut a range for the threads, by the nanoseconds that all of it takes."""
    count = min(max(int(work // budgets().shard_work), 1), MOST_SHARDS)
    return slices(length, -(-length // count))
