"""Shrinking the solver's budgets, so that instances small enough to enumerate take every path."""

from contextlib import contextmanager
from importlib import import_module

import pytest
from hypothesis import strategies as st

from skpmedian._solver.limits.tree.nodes import Patience

# Each switch sets tuning values, named by module.
SWITCHES = {
    "little room": {
        "plan": {"fewest_pairs": 1, "pairs_per_client": 1, "most_share": 1},
        "budget": {"overdraft": 2, "first_clusters": 0, "first_extra": 2, "shortest": 1},
        "medians.reduced": {"free_pairs": 0, "fewest_per_median": 2},
    },
    "few candidates": {
        "plan": {"fewest_pairs": 1, "pairs_per_client": 4, "most_share": 1},
        "budget": {"probes": 4},
        "bound.ascent": {"active_per_median": 2, "fewest_active": 2},
        "medians.core": {"per_median": 2, "extra": 1},
    },
    "slow passes": {"plan": {"quick_pass": 0, "slow_candidates": 1}},
    "aggregates": {
        "medians.aggregation": {
            "facilities_per_median": 3,
            "fewest_facilities": 1,
            "least_reduction": 1,
        },
        "plan": {
            "most_pairs": 100,
            "most_share": 1,
            "huge_cluster": 0,
            "runs_per_median": 1,
            "crowded_cluster": 1,
        },
    },
    "short lists": {"tree.prover": {"tiny": 0, "margin": 0}},
    "no polish": {"tree.tree": {"polished": 0}, "tree.proof": {"sweeps": 0}},
    "no enumeration": {"tree.enumeration": {"most_work": 0}},
    "hasty nodes": {"tree.nodes": {"steps": 3, "bursts": 1, "root_bursts": 1}},
    "depth first": {"tree.queue": {"memory": 0, "batch": 1}},
    "early borders": {
        "tree.regions": {"nodes_first": 0},
        "tree.borders": {
            "least_doubt": 0.0,
            "largest_share": 2,
            "noise": 0.4,
            "candidate_tie": 1e-9,
        },
    },
}
# The same under limits on size.
_OF_LIMITS = {
    "few choices": {
        "limits.transport.assignment": {"choices": 1},
        "limits.medians.relocation": {"choices": 1},
    },
    "small groups": {
        "limits.bound.listing": {"batch": 5, "group": 3, "pruned_group": 2, "least_batch": 1},
        "limits.bound.pricing": {"leaders": 1},
    },
    "hasty prices": {"limits.bound.candidates": {"slack": 0.0, "tries": 1}},
    "small regions": {
        "limits.medians.regions": {"entries": 1, "whole_share": 1, "central_sample": 2},
    },
}
# And for its tree.
_OF_CUTS = {
    "coarse cells": {"limits.cuts.cells": {"per_median": 1, "fewest": 5}},
    "screened cells": {"limits.bound.pricing": {"screened_cluster": 0, "leaders": 1}},
    "few columns": {"limits.cuts.relaxation": {"per_median": 1, "fewest": 1, "budget_share": 1e-4}},
    "hasty rounds": {
        "limits.cuts.relaxation": {"steps": 4},
        "limits.tree.nodes": {"at_root": Patience(1, 0.5, 1), "whole": 0},
    },
    "no core": {"limits.tree.tree": {"core_share": -1, "least_core_share": -1}},
    "single nodes": {"limits.tree.tree": {"large": 0}, "tree.queue": {"memory": 0}},
}
# And for the search for a cover.
_OF_COVERS = {
    "samples": {"cover.search": {"longest": 0, "kept": 2, "sample": 3, "sample_per_median": 0}},
    "small chunks": {"cover.incidence": {"chunk": 20, "probes": 2}},
    "no room": {"cover.incidence": {"room": 30, "room_per_client": 0}},
    "greedy": {
        "cover.search": {"steps": 0, "steps_per_client": 0},
        "cover.with_room": {"failures": 0},
    },
    "small neighbourhoods": {"cover.repair": {"first_clients": 3, "most_clients": 12}},
    "rough duals": {
        "cover.duals": {"burst": 2, "pairs_per_shard": 10},
        "cover.with_room": {"kept": 2},
    },
}
COVER_SWITCHES = ["little room", "few candidates", "slow passes", "aggregates", *_OF_COVERS]
CUT_SWITCHES = ["aggregates", "small groups", "hasty prices", "few choices", *_OF_CUTS]
LIMIT_SWITCHES = ["little room", "few candidates", "slow passes", "aggregates", *_OF_LIMITS]
some_switches = st.lists(st.booleans(), min_size=len(SWITCHES), max_size=len(SWITCHES)).map(
    lambda flags: [name for name, flag in zip(SWITCHES, flags, strict=True) if flag]
)


@contextmanager
def shrunk(switches):
    with pytest.MonkeyPatch.context() as patch:
        for switch in switches:
            for module, values in {**SWITCHES, **_OF_LIMITS, **_OF_CUTS, **_OF_COVERS}[
                switch
            ].items():
                for name, value in values.items():
                    patch.setattr(import_module(f"skpmedian._solver.{module}").Params, name, value)
        yield patch
