"""Matching categories, whose spelling and type can change with each file that they come from."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np

from ..._types import Floats
from ..containers.columns import DATE, DURATION, Column, is_number, shown
from .text import GAPS

UNSEEN = -np.inf  # The code of a value that no row had at ``fit``.
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\u00ad\ufeff"))
_GENOTYPE = re.compile(r"(?:([a-z])\1)+")


def signs_for_gaps(column: Column) -> list[str]:
    """The texts that stand for a missing category. Among codes such as "EU", "NA" is one too."""
    texts = {label for label in column.values.tolist() if isinstance(label, str)} - {"NA"}
    has_codes = any(len(text) == 2 and text.isalpha() and text.isupper() for text in texts)
    return sorted(GAPS - {"na"} if has_codes else GAPS)


def without_gaps(column: Column, signs: list[str]) -> Column:
    cells, present = column.values.tolist(), column.present.copy()
    gaps = {c for c in {c for c in cells if isinstance(c, str)} if c.strip().lower() in signs}
    if not gaps:
        return column
    present[present] = is_known = [not (isinstance(c, str) and c in gaps) for c in cells]
    return column._replace(present=present, values=column.values[is_known])


def learn_categories(column: Column, *, is_declared: bool) -> dict[str, Any]:
    """They come in an order that depends neither on that of the rows nor on their spelling.

    7 and "7" count as one. If the column ``folds``, so do "Red" and " red".
    """
    seen = _distinct(column, _labels(column))
    texts = {label for label in seen if isinstance(label, str)}
    labels = sorted((c for c in seen if isinstance(c, str) or _spelt(c) not in texts), key=repr)
    if is_declared:
        return {"categories": labels, "folds": False}
    firsts: dict[Any, Any] = {}
    for label in labels:
        if _case_may_matter(label, first := firsts.setdefault(_folded(label), label), labels):
            if column.order is None:
                raise _ambiguous_case(column, f"both {shown(first)} and {shown(label)}")
            return {"categories": labels, "folds": False}  # Its type says that they differ.
    return {"categories": [firsts[key] for key in sorted(firsts, key=repr)], "folds": True}


def codes_of(column: Column, scale: dict[str, Any]) -> Floats:
    labels, categories = _labels(column), scale["categories"]
    codes = {category: code for code, category in enumerate(categories)}
    if unseen := _distinct(column, labels) - codes.keys():
        spelt = {_spelt(category): code for category, code in codes.items()}
        folded = {_folded(text): code for text, code in spelt.items()} if scale["folds"] else {}
        families = set(map(_family, categories))
        for label in sorted(unseen, key=repr):
            if (code := spelt.get(_spelt(label), folded.get(_folded(_spelt(label))))) is not None:
                if _case_may_matter(label, known := categories[code], categories):
                    raise _ambiguous_case(column, f"{shown(label)}, and at fit {shown(known)}")
                codes[label] = code
            elif families and _family(label) not in families:
                raise ValueError(
                    f"Column {column.name!r} held categories like {shown(categories[0])} at fit, "
                    f"but now holds {shown(label)}, which can match none of them. Give it the type "
                    "that it had, and the same bins if it was cut."
                )
    return np.array([codes.get(label, UNSEEN) for label in labels], dtype=np.float64)


def _tidied(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).translate(_INVISIBLE).split()).rstrip(".")


def _folded(label: Any) -> Any:
    """Text without regard to case, spacing, a full stop, or how its letters are encoded."""
    return _tidied(label).casefold() if isinstance(label, str) else label


def _case_may_matter(one: Any, other: Any, categories: list[Any]) -> bool:
    """For two labels that fold alike: as in a column of short codes, a genotype, or "mW"."""
    if not (isinstance(one, str) and isinstance(other, str)) or _tidied(one) == _tidied(other):
        return False
    is_irregular = any(c not in (c.lower(), c.upper(), c.capitalize()) for c in (one, other))
    if _GENOTYPE.fullmatch(_folded(one)) or (is_irregular and len(_folded(one)) <= 3):
        return True
    return all(len(_tidied(str(category))) <= 2 for category in categories)


def _ambiguous_case(column: Column, found: str) -> ValueError:
    return ValueError(
        f"Column {column.name!r} holds {found}, and in such short codes case may carry meaning. "
        "If they are one, spell them alike, as with str.upper. If they do differ, pass "
        f"metric_params={{'categorical': [{column.name!r}]}}."
    )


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
