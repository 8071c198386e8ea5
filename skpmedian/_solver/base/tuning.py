"""The sizes and efforts that decide which path the solver takes, and how long it goes on.

Work is counted in nanoseconds on a typical core, from sizes alone, so that runs repeat. Tests
shrink the ``Budgets``, so that instances small enough to enumerate take the paths of large ones.
Like the deadline, they get to every thread of a call through its context. A tuning value that one
file reads, and no test shrinks, is a constant at the top of that file.
"""

from contextvars import ContextVar
from dataclasses import dataclass

from ..._runtime.run import slices

BASE_WORK = 5e8  # A stage may take these nanoseconds on any instance,
WORK_PER_CLIENT = 2.5e5  # and these for each client, about as a fit without limits does.
MOST_PACKING_WORK = 6e9  # Packing whole clients may take longer, up to this.
LEAST_GAIN = 1e-3  # A step is not repeated if it gains a smaller share of the cost or the bound.
MOST_FAILURES = 2  # A step that can fail by chance is given up after this many failures in a row.
MOST_FAILED_REPAIRS = 2 * MOST_FAILURES  # More is at stake while there is no answer at all.
MOST_SHARDS = 8  # More threads gain little on one subgradient step.


@dataclass(frozen=True)
class Budgets:
    # The working set and the bound
    quick_pass_work: float = 2e8  # A pricing pass of fewer nanoseconds is not worth avoiding.
    long_pass_work: float = 2e10  # A longer one is repeated only if it gains ``LEAST_GAIN``.
    shard_work: float = 1.5e5  # Fewer nanoseconds are not worth another thread.
    pairs_per_client: int = 120  # The working set then takes 1.4 kB a client, at 12 bytes a pair.
    # A working set holds at most this share of all pairs. Beyond it, more passes are quicker.
    most_listed_share: float = 0.04
    fewest_listed_pairs: int = 160_000  # This lets small instances list most of their candidates.
    most_listed_pairs: int = 48_000_000  # This keeps a million clients on a laptop.
    # If distances are slow, all candidates are listed only if each median has at most this many.
    slow_candidates_per_median: int = 12
    # In few dimensions, neighbouring candidates form this many runs, whose best ones compete.
    runs_per_median: int = 400
    # In few dimensions, the candidates of a larger cluster are alike, and so are their duals.
    crowded_cluster_size: float = 100
    # Larger clusters get a fine aggregate, since no working set holds enough of their candidates.
    huge_cluster_size: int = 2000
    pairs_per_chunk: int = 3_000_000  # A stream of pairs holds about this many at a time.
    list_overdraft: int = 3  # Lists are cut once they take this multiple of the plan's pairs.
    # A list is first cut at the candidates of this many mean clusters,
    first_list_clusters: int = 16
    first_list_extra: int = 64  # and this many candidates more.
    shortest_list: int = 16  # No list is cut to fewer pairs.
    probes: int = 256  # This many clients tell how long lists are, or where the others lie.
    active_per_median: int = 12  # A burst of steps moves these. The others would stay closed.
    fewest_active: int = 120  # With a small p, many candidates are nearly as good as the best.

    # Aggregates, the core and swaps
    # An aggregate with these can place each median well within its cluster.
    facilities_per_median: int = 25
    fewest_facilities: int = 250  # A smaller aggregate would save no time.
    # An aggregate that is smaller by a lesser factor costs more than it saves.
    least_reduction: int = 6
    # Optima seldom use a candidate outside this many best for each median.
    core_per_median: int = 4
    core_extra: int = 15  # The core gets this many more, which matters if p is small.
    fewest_visited_clusters: int = 50  # Among fewer, a client would visit too large a share.
    fewest_members: int = 25  # Visits need clusters of this size, or their overhead dominates.
    fewest_measured: int = 32  # Fetching a visitor takes as long as measuring this many members.
    free_swap_pairs: float = 1e6  # Swap search may list this many pairs in any case.
    fewest_swap_candidates_per_median: int = 6  # Fewer would leave nothing to swap.

    # The trees
    tree_list_margin: float = 1.5  # The tree's lists reach this many scales past each radius.
    tree_lists_all_up_to: int = 20_000  # With no more pairs than this, the tree lists all of them.
    most_tree_pairs: int = 10**8  # Lists that prove too short may grow to these, of 12 bytes each.
    node_steps_per_burst: int = 30  # A node's bound is evaluated after this many steps.
    node_bursts: int = 10  # A node needs no more, since its children go on from where it stops.
    root_bursts: int = 40  # The root gets more, since what it fixes stays fixed in every node.
    # These are explored at once, whatever the threads, so that trees repeat.
    nodes_per_batch: int = 8
    # Once the open nodes take more, the search goes depth first.
    open_node_bytes: int = 256 * 2**20
    # Only a tree that is still open after this many nodes is split into regions.
    nodes_before_borders: int = 40
    opening_noise: float = 0.02  # A smaller opening is only the noise of the steps.
    # A candidate within this share of a cluster's scales of opening may yet open.
    border_candidate_tie: float = 0.02
    # A smaller sum of y (1 - y) is noise. Three half-open candidates have 0.75.
    least_region_doubt: float = 0.3
    # A region with more of the doubt has a tree as hard as the whole.
    largest_region_share: float = 0.8

    # Limits on size
    # In a mean cluster of up to this many clients, each single one matters.
    small_cluster_size: int = 40
    # Up to this many medians are quickly assigned and packed afresh, however ill they suit.
    few_medians: int = 50
    # In a transportation problem, each client starts with arcs to this many medians.
    first_choices: int = 6
    # The duals move little when a median does, so few clients need more arcs.
    relocation_choices: int = 4
    region_entries: int = 6_000_000  # A region's table of costs has at most these, of 4 bytes each.
    # Clusters that would fill fewer regions than this form a single one.
    fewest_regions: float = 1.5
    # In packing, these may leave a cluster singly. The others form one item.
    movable_per_cluster: int = 32
    # These are listed in one task, down to the lowest of their floors.
    candidates_per_batch: int = 512
    # A source that prunes lists a batch in such groups. Fewer are not worth a task of their own.
    candidates_per_group: int = 128
    # Clients are listed down to this many scales below a candidate's estimated dual.
    pricing_slack: float = 0.1
    # The slack grows at most this often, while the candidate may be among the best.
    pricing_tries: int = 12
    proof_nodes: int = 30_000  # A knapsack's branch and bound gets these in a pricing pass.
    leaders_per_median: int = 3  # These candidates are priced first, to rule out the others.

    # Branch and cut under limits
    # Cuts are unions of cells, and all cuts share a square table of them.
    cells_per_median: int = 6
    fewest_cells: int = 400
    # A working set with cuts takes this share of the plan's pairs, since each has more to store.
    cut_pair_share: float = 0.35
    cut_steps_per_burst: int = 50  # The preconditioner is measured anew after each burst.
    most_cuts: int = 600  # No node holds more.
    # The rounds, the share and the bursts of the root's ``Patience`` under limits.
    root_patience: tuple[int, float, int] = (5, 0.03, 4)
    # Openings with a smaller sum of y (1 - y) are worth rounding and assigning.
    nearly_whole_doubt: float = 1.0
    core_share: float = 0.25  # The core heuristic gets this share of the work of the tree.
    # With more clients times candidates, the threads share the work of one node.
    large_node_pairs: int = 2_000_000

    # Covers and repairs
    # The lists of a cover may hold these pairs, at 8 bytes each,
    most_reach_pairs: int = 24_000_000
    reach_pairs_per_client: int = 60  # or this many for each client, if that is more.
    # If no more of all pairs are within ``max_distance``, lists are quicker than their source.
    most_share_in_reach: float = 1 / 32
    smallest_crowd: int = 600  # Fewer near-copies of one row are listed with all of their pairs.
    crowd_sample: int = 100  # This many members stand for a crowd.
    cover_steps: int = 150_000  # Row weighting takes this many steps,
    cover_steps_per_client: int = 15  # or this many for each client, if that is more.
    kept_per_client: int = 300  # Where lists are thinned, each keeps about this many candidates.
    sampled_per_median: int = 40  # The first sample has this many clients of each cluster.
    cover_steps_per_burst: int = 100  # The bound of a cover is evaluated after each burst.
    failed_drops: int = 2  # Dropping medians ends after this many failures in a row.
    first_regrouped_clients: int = 40  # A neighbourhood that HiGHS regroups starts with these,
    most_regrouped_clients: int = 640  # and doubles up to these while none helps.
    most_mip_pairs: int = 40_000  # Up to this many pairs, HiGHS is asked for any feasible solution.


BUDGETS = ContextVar("budgets", default=Budgets())  # noqa: B039 - it is frozen


def budgets() -> Budgets:
    return BUDGETS.get()


def usual_work(n_clients: int) -> float:
    """The nanoseconds from which each stage derives its own efforts."""
    return BASE_WORK + WORK_PER_CLIENT * n_clients


def shards(length: int, work: float) -> list[slice]:
    """Cut a range for the threads, by the nanoseconds that all of it takes."""
    count = min(max(int(work // budgets().shard_work), 1), MOST_SHARDS)
    return slices(length, -(-length // count))
