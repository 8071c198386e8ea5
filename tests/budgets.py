"""Shrinking the solver's budgets, so that instances small enough to enumerate take every path."""

from contextlib import contextmanager
from dataclasses import replace

from hypothesis import strategies as st

from skpmedian._solver.base.tuning import BUDGETS, budgets

# Each switch sets some fields of ``Budgets``.
SWITCHES = {
    "little room": {
        "fewest_listed_pairs": 1,
        "pairs_per_client": 1,
        "most_listed_share": 1,
        "list_overdraft": 2,
        "first_list_clusters": 0,
        "first_list_extra": 2,
        "shortest_list": 1,
        "free_swap_pairs": 0,
        "fewest_swap_candidates_per_median": 2,
    },
    "few candidates": {
        "fewest_listed_pairs": 1,
        "pairs_per_client": 4,
        "most_listed_share": 1,
        "probes": 4,
        "active_per_median": 2,
        "fewest_active": 2,
        "core_per_median": 2,
        "core_extra": 1,
    },
    "slow passes": {"quick_pass_work": 0, "slow_candidates_per_median": 1},
    "visits": {
        "quick_pass_work": 0,
        "fewest_visited_clusters": 2,
        "fewest_members": 1,
        "fewest_measured": 2,
    },
    "aggregates": {
        "facilities_per_median": 3,
        "fewest_facilities": 1,
        "least_reduction": 1,
        "most_listed_pairs": 100,
        "most_listed_share": 1,
        "huge_cluster_size": 0,
        "runs_per_median": 1,
        "crowded_cluster_size": 1,
    },
    "short lists": {"tree_lists_all_up_to": 0, "tree_list_margin": 0},
    "hasty nodes": {"node_steps_per_burst": 3, "node_bursts": 1, "root_bursts": 1},
    "depth first": {"open_node_bytes": 0, "nodes_per_batch": 1},
    "early borders": {
        "nodes_before_borders": 0,
        "least_region_doubt": 0.0,
        "largest_region_share": 2,
        "opening_noise": 0.4,
        "border_candidate_tie": 1e-09,
    },
}
# The same under limits on size.
_OF_LIMITS = {
    "few choices": {"first_choices": 1, "relocation_choices": 1},
    "small groups": {"candidates_per_batch": 5, "candidates_per_group": 2, "leaders_per_median": 1},
    "hasty prices": {"pricing_slack": 0.0, "pricing_tries": 1},
    "small regions": {"region_entries": 1, "fewest_regions": 1, "probes": 2},
}
# And for its tree.
_OF_CUTS = {
    "coarse cells": {"cells_per_median": 1, "fewest_cells": 5},
    "screened bands": {"crowded_cluster_size": 0.01, "leaders_per_median": 1},
    "few columns": {"active_per_median": 1, "fewest_active": 1, "cut_pair_share": 0.0001},
    "hasty rounds": {
        "cut_steps_per_burst": 4,
        "root_patience": (1, 0.5, 1),
        "nearly_whole_doubt": 0,
    },
    "no core": {"core_share": -1},
    "single nodes": {"large_node_pairs": 0, "open_node_bytes": 0},
}
# And for the search for a cover.
_OF_COVERS = {
    "samples": {
        "most_reach_pairs": 12,
        "reach_pairs_per_client": 0,
        "kept_per_client": 2,
        "sampled_per_median": 1,
    },
    "listed once": {"most_share_in_reach": 1},
    "small chunks": {"pairs_per_chunk": 20, "probes": 2},
    "no room": {"most_reach_pairs": 30, "reach_pairs_per_client": 0},
    "greedy": {"cover_steps": 0, "cover_steps_per_client": 0, "failed_drops": 0},
    "small neighbourhoods": {"first_regrouped_clients": 3, "most_regrouped_clients": 12},
    "rough duals": {
        "cover_steps_per_burst": 2,
        "shard_work": 5,
        "kept_per_client": 2,
    },
}
_OF_ANY_SEARCH = ["little room", "few candidates", "slow passes", "visits", "aggregates"]
COVER_SWITCHES = [*_OF_ANY_SEARCH, *_OF_COVERS]
CUT_SWITCHES = ["aggregates", "small groups", "hasty prices", "few choices", *_OF_CUTS]
LIMIT_SWITCHES = [*_OF_ANY_SEARCH, *_OF_LIMITS]
some_switches = st.lists(st.booleans(), min_size=len(SWITCHES), max_size=len(SWITCHES)).map(
    lambda flags: [name for name, flag in zip(SWITCHES, flags, strict=True) if flag]
)


@contextmanager
def shrunk(switches=(), **fields):
    """A context with these switches on, and then these fields."""
    known = SWITCHES | _OF_LIMITS | _OF_CUTS | _OF_COVERS
    chosen = {name: value for switch in switches for name, value in known[switch].items()}
    outer = BUDGETS.set(replace(budgets(), **chosen | fields))
    try:
        yield
    finally:
        BUDGETS.reset(outer)
