"""Refusing at once a problem that arithmetic, or a single row, shows to be impossible."""

import numpy as np

from ..._distances.costs import Costs
from ..._types import Floats, Indices
from .sizes import Sizes

_MOST_SUSPECTS = 1000  # Rows whose pairs are all listed, to see whether any site has room for them.


def out_of_reach(costs: Costs, rows: Indices, *, is_choice: bool = False) -> ValueError:
    """With ``is_choice``, the sites that can take no allowed load were left out."""
    is_bounded, others = costs.reach < np.inf, f", nor do {len(rows) - 1:,} more" * (len(rows) > 1)
    which = " whose limits can be met" * is_choice + " within max_distance" * is_bounded
    remedy = (
        "Raise max_distance, add a site near it" if is_bounded else "Give it a finite cost to one"
    )
    return ValueError(
        f"Row {rows.min()} reaches no site{which}{others}. {remedy}, or leave it out."
    )


def require_reach(
    costs: Costs, rows: Indices, columns: Indices, sizes: Sizes | None, view: Costs | None = None
) -> None:
    """Each of these rows must have a finite cost to a column that can hold its demand.

    A ``view`` on just those rows and columns may be quicker to ask.
    """
    nearest = (view or costs.restrict(rows, columns)).nearest(1).ranked(0)[0]
    if len(lost := rows[nearest < 0]):
        raise out_of_reach(
            costs, lost, is_choice=sizes is not None and len(columns) < costs.shape[1]
        )
    if sizes is None:
        return
    demands, most = sizes.demands.given, (sizes.most + sizes.demands.allowance(sizes.most))[columns]
    suspects = rows[demands[rows] > most[nearest]]
    if len(suspects := suspects[np.argsort(-demands[suspects], kind="stable")[:_MOST_SUSPECTS]]):
        pairs = costs.restrict(suspects, columns).nearest(None)
        room = np.maximum.reduceat(most[pairs.columns], pairs.starts[:-1])
        if len(lost := np.flatnonzero(demands[suspects] > room)):
            row = suspects[lost[0]]
            held = sizes.most[columns][most <= room[lost[0]]].max()
            raise ValueError(
                f"Row {row} has a demand of {_number(demands[row])}, but no site that it reaches "
                f"holds more than {_number(held)}. Give it a finite cost to a larger one, or "
                f"loosen {sizes.words.most}."
            )


def require_room(sizes: Sizes, p: int, free: Indices, fixed: Indices, *, is_fewest: bool) -> None:
    """For p sites, among the ``free`` columns that are usable and the ``fixed`` ones.

    With ``is_fewest`` the user gave no p, and it is the least that the upper limits allow.
    """
    words, demands, given = sizes.words, sizes.demands, sizes.given_for(p)
    (least, most), count, total = demands.limits(*given), p - len(fixed), demands.whole.sum()
    more, fewer = f"Raise {words.p}, or loosen", f"Lower {words.p}, or loosen"
    if is_fewest:
        more = fewer = "No other number would do, so loosen"
    has = words.rows.format(_number(total))
    if not demands.count_rows:
        has = f"the demand sums to {_number(demands.given.sum())}"
    unusable = np.flatnonzero(least > most)
    if len(unusable) and (sizes.anchored or len(free) < count or np.isin(fixed, unusable).any()):
        site = np.append(np.intersect1d(fixed, unusable), unusable)[0]
        if sizes.anchored:
            where = ""
        elif is_fewest:
            why = "which is fixed" if site in fixed else "and no other column has an allowed size"
            where = f" at column {site}, {why}"
        else:
            where = f" at column {site}, which is needed for p={p}"
        raise ValueError(
            f"No size of at least {_number(given[0][site])} and at most {_number(given[1][site])} "
            f"can be had{where}: {has}. Loosen {sizes.names}."
        )

    largest = np.append(free[np.argsort(-most[free], kind="stable")[:count]], fixed)
    smallest = np.append(free[np.argsort(least[free], kind="stable")[:count]], fixed)
    if sizes.anchored:  # Rows of weight zero may have to head clusters too.
        largest = smallest = np.zeros(p, dtype=np.intp)
    if most[largest].sum() < total:
        held = _in_all(sizes, given[1][largest], most[largest], "most", "hold")
        raise ValueError(f"{held}, but {has}. {more} {sizes.names}.")
    if least[smallest].sum() > total:
        needed = _in_all(sizes, given[0][smallest], least[smallest], "least", "need")
        raise ValueError(f"{needed}, but {has}. {fewer} {sizes.names}.")
    if demands.whole.max() > most[largest].max():
        raise ValueError(
            f"Row {demands.given.argmax()} has a demand of {_number(demands.given.max())}, but "
            f"none of the {words.groups} holds more than {_number(given[1][largest].max())}. A row "
            f"goes whole to one, so divide it into several rows, or loosen {sizes.names}."
        )
    if (needy := np.count_nonzero(least[smallest])) > (rows := np.count_nonzero(demands.whole)):
        raise ValueError(
            f"{needy} {words.groups} need some demand, but only {rows} rows have any. "
            f"{fewer} {sizes.names}."
        )


def _in_all(sizes: Sizes, given: Floats, whole: Floats, side: str, verb: str) -> str:
    """Such as "8 clusters of at most 10 hold 80"."""
    groups, unit = sizes.words.groups, sizes.demands.unit
    if np.ptp(whole) == 0:
        subject = f"{len(given)} {groups} of at {side} {_number(given[0])}"
    else:
        subject = f"The {len(given)} {groups} that may open and {verb} {side}"
    total = whole.sum() * unit
    if np.isclose(total, given.sum(), rtol=1e-6, atol=0):
        return f"{subject} {verb} {_number(given.sum())}"
    steps = "" if sizes.demands.count_rows else f" in steps of {_number(unit)}"
    return f"{subject} {verb} {_number(total)}{steps}"


def _number(value: float) -> str:
    return f"{value:,.12g}"
