"""Matching categories, whose type can change with each file that they are read from."""

import datetime
import unicodedata
from typing import Any

import numpy as np

from ..._runtime.alerts import warn
from ..._types import Floats
from ..containers.columns import DATE, DURATION, Column, is_number, shown

# At least one range away from every code.
UNSEEN = -2.0
_VARIANT_REMEDY = "If they are one, spell them alike, as with str.strip and str.lower."


def categories_of(column: Column) -> list[Any]:
    """In an order that does not depend on that of the rows. 7 and "7" count as one."""
    seen = _distinct(column, _labels(column))
    texts = {label for label in seen if isinstance(label, str)}
    return sorted((c for c in seen if isinstance(c, str) or _spelt(c) not in texts), key=repr)


def codes_of(column: Column, categories: list[Any]) -> Floats:
    labels, codes = _labels(column), {category: code for code, category in enumerate(categories)}
    if unseen := _distinct(column, labels) - codes.keys():
        spelt = {_spelt(category): code for category, code in codes.items()}
        families = set(map(_family, categories))
        _warn_of_new_variants(column, unseen, categories)
        for label in sorted(unseen, key=repr):
            if _spelt(label) in spelt:
                codes[label] = spelt[_spelt(label)]
            elif families and _family(label) not in families:
                raise ValueError(
                    f"Column {column.name!r} held categories like {shown(categories[0])} at fit, "
                    f"but now holds {shown(label)}, which can match none of them. Give it the type "
                    "that it had, and the same bins if it was cut."
                )
    return np.array([codes.get(label, UNSEEN) for label in labels], dtype=np.float64)


def warn_of_variants(column: Column, categories: list[Any]) -> None:
    """Case can carry meaning, as in the genotypes "Aa" and "aa", so nothing is merged."""
    firsts: dict[Any, Any] = {}
    for category in categories:
        if (first := firsts.setdefault(_folded(category), category)) is not category:
            warn(
                f"Column {column.name!r} holds both {shown(first)} and {shown(category)}, which "
                f"count as two categories. {_VARIANT_REMEDY} If they do differ, pass "
                f"metric_params={{'categorical': [{column.name!r}]}}."
            )
            return


def _warn_of_new_variants(column: Column, unseen: set[Any], categories: list[Any]) -> None:
    known = {_folded(category): category for category in categories}
    if variants := sorted((label for label in unseen if _folded(label) in known), key=repr):
        warn(
            f"Column {column.name!r} holds {shown(variants[0])}, which counts as a new category, "
            f"though it held {shown(known[_folded(variants[0])])} at fit. {_VARIANT_REMEDY}"
        )


def _folded(label: Any) -> Any:
    """Text without regard to case, spacing, or the way that its accents are encoded."""
    if isinstance(label, bytes):
        return b" ".join(label.lower().split())
    if isinstance(label, str):
        return " ".join(unicodedata.normalize("NFC", label).casefold().split())
    return label


def _labels(column: Column) -> list[Any]:
    values = column.values
    if column.kind in (DATE, DURATION):  # The unit may differ from batch to batch.
        values = values.astype(f"{values.dtype.kind}8[us]")
    return list(values.tolist())


def _distinct(column: Column, labels: list[Any]) -> set[Any]:
    try:
        return set(labels)
    except TypeError as error:
        cell = next((label for label in labels if label.__hash__ is None), labels[0])
        raise ValueError(
            f"Column {column.name!r} holds values that cannot be compared as categories, such as "
            f"{shown(cell)}. Spread it over columns, give it weight 0, or pass a CustomMetric."
        ) from error


def _spelt(label: Any) -> str:
    """As a CSV file has it. A column of integers turns into floats if it has a gap."""
    return (
        str(int(label)) if is_number(label) and abs(label) < 2**63 and not label % 1 else str(label)
    )


def _family(label: Any) -> type:
    if is_number(label) or isinstance(label, bool | np.bool_):
        return float
    kinds = str, bytes, datetime.datetime, datetime.timedelta
    return next((kind for kind in kinds if isinstance(label, kind)), type(label))
