"""Complete enumeration of a small node, which is quicker than bounding it where costs tie."""

import math

import numpy as np

from ...._runtime.kernels import simd_kernel
from ...._types import Floats, Indices
from ...common.budgets import budgets
from .subproblem import Subproblem


def is_small(problem: Subproblem) -> bool:
    if problem.p in (0, problem.pairs.n_candidates) or not problem.pairs.size:
        return True
    m, p = problem.pairs.n_candidates + 1, problem.p
    choices = math.lgamma(m + 1) - math.lgamma(p + 1) - math.lgamma(m - p + 1)  # Partial ones too.
    return choices + math.log(problem.pairs.n_clients + 16) < math.log1p(budgets().most_enumerated)


def best_choice(problem: Subproblem) -> Indices:
    pairs, best = problem.pairs, np.arange(problem.p)
    if problem.p in (0, pairs.n_candidates) or not pairs.size:  # All choices are charged alike.
        return best
    paid = np.full((problem.p + 1, pairs.n_clients), np.inf)
    _try_all(problem.charges(), paid, best.copy(), best)
    return best


@simd_kernel
def _try_all(charges: Floats, paid: Floats, chosen: Indices, best: Indices) -> None:
    """``paid[k]`` holds what the clients pay to the first k of ``chosen``."""
    p, depth, least = len(chosen), 0, np.inf
    while depth >= 0:
        if chosen[depth] > len(charges) - p + depth:
            depth -= 1
            chosen[depth] += 1
            continue
        total, candidate = 0.0, chosen[depth]
        for client in range(charges.shape[1]):
            before, offered = paid[depth, client], charges[candidate, client]
            paid[depth + 1, client] = charge = before if before < offered else offered
            total += charge
        if depth < p - 1:
            depth += 1
            chosen[depth] = candidate + 1
            continue
        if total < least:
            least = total
            for slot in range(p):
                best[slot] = chosen[slot]
        chosen[depth] += 1
