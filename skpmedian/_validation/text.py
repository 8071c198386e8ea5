"""Reading a column of text that spells numbers or dates.

One cell of "?" makes a CSV reader leave a whole column as text. Plain numbers and ISO dates have
only one meaning, so they are read. Other spellings, such as "1,200" or "01/02/2024", have several,
so they are refused. Any other text is a category.
"""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._frames import Cells
from .._types import Floats
from .tables import (
    DATE,
    DURATION,
    LABEL,
    VECTOR_AS_TEXT,
    VECTOR_AS_TEXT_REMEDY,
    Column,
    is_number,
    shown,
    typed_column,
)

# What stands for a missing value in any column, in lower case. Those with # are a spreadsheet's.
GAPS = frozenset(
    {"", "?", "na", "n/a", "nan", "<na>", "null", "\\n"}
    | {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
# These do so only among numbers and dates, since they could be categories.
_GAPS_AMONG_NUMBERS = GAPS | {
    "-",
    "--",
    "\u2013",
    "\u2014",
    ".",
    "nat",
    "none",
    "missing",
    "unknown",
}
# Whole numbers as text are categories if there are very few, or few that come again and again.
_VERY_FEW, _FEW = 5, 20
_CODE_LENGTH = 5  # Whole numbers that all have this many digits, or more, may be postcodes.
# Text of which this share is distinct, in this many cells or more, holds names and no categories.
_NAMES_SHARE, _FEWEST_NAMES = 0.9, 12
_MOST_CELLS_MATCHED = 5000

# A leading zero marks a code, such as "02134".
_PLAIN_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_WHOLE_NUMBER = re.compile(r"[-+]?\d+")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ].+)?")
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₽₩₺]|USD|EUR|GBP|CHF)"
_SIGN, _GROUPING = r"[-+\u2212]?", r"[,.'\u2019_\s]"
_DIGITS = rf"(?:(?:\d{{1,3}}(?:{_GROUPING}\d{{2,3}})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"(?P<unit>(?:(?<=\s)[A-Z]|[^\W\dA-Z_]|°)[\w/]{0,7}|[KM]B?|GB)"
_NUMBER = re.compile(
    rf"\(?{_SIGN}\s?{_CURRENCY}?\s?{_SIGN}{_DIGITS}\s?(?:%|{_CURRENCY}|{_UNIT})?[-)]?"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = (
    r"\d{4}[-/](?:0?[1-9]|1[0-2])|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}"
    rf"|(?:[a-z]{{3,9}},? )?(?:\d\d?\.?[- ]?{_MONTH}|{_MONTH}(?: \d\d?)?)[-, ]*(?:\d\d){{1,2}}"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?"
_DATE = re.compile(
    rf"(?:{_DAY})(?:(?:t|,? ){_CLOCK})?|(?:-?\d+ days?,? \+?)?{_CLOCK}|-?\d+ days?", re.I
)

_REMEDIES = {
    "numbers": "Read it with read_csv's decimal, thousands or na_values, or use pandas.to_numeric",
    "dates": "Convert it with pandas.to_datetime and its format, or pandas.to_timedelta",
}
_STRAY_ROW = (
    " If that cell is part of a title, a header or a row of units, read the file with skiprows."
)

UNSEEN = -np.inf  # The code of a value that no row had at ``fit``.
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\u00ad\ufeff"))
_GENOTYPE = re.compile(r"(?:([a-z])\1)+")


def as_numbers_or_dates(column: Column) -> Column:
    """The column as that, if each cell is a plain number, an ISO date or a sign for a gap."""
    if column.kind != LABEL or column.order is not None:
        return column
    texts = dict.fromkeys(cell for cell in column.values.tolist() if isinstance(cell, str | bytes))
    try:
        meanings = {text: _meaning(_stripped(text)) for text in texts}
    except ValueError:
        return column
    cells = (meanings[c] if isinstance(c, str | bytes) else c for c in column.values.tolist())
    read = typed_column(column.name, Cells(column.present, np.fromiter(cells, dtype=object)))
    return column if read.kind == LABEL and len(read.values) else read


def read_undeclared(column: Column, *, from_text_array: bool) -> Column:
    """For a column of text or objects, of which nobody has said that it holds categories."""
    counts = Counter(cell for cell in column.values.tolist() if isinstance(cell, str | bytes))
    if (read := as_numbers_or_dates(column)).kind == LABEL:
        _refuse_misreadable(column, counts)
        return column
    # A gap explains why numbers came as text, and so does an array that can hold nothing else.
    is_explained = from_text_array or counts.total() != len(read.values)
    if is_explained or not all(_WHOLE_NUMBER.fullmatch(_stripped(text)) for text in counts):
        return read
    if _are_few(counts, counts):
        return column
    if len(lengths := set(map(len, counts))) == 1 and min(lengths) >= _CODE_LENGTH:
        found = f"holds text such as {shown(column.values[0])}, which may be numbers or codes"
        raise _refusal(column, found, "For numbers, convert it with pandas.to_numeric.")
    return read


def _stripped(cell: str | bytes) -> str:
    return (cell.decode("latin-1") if isinstance(cell, bytes) else cell).strip()


def _meaning(text: str) -> Any:
    if text.lower() in _GAPS_AMONG_NUMBERS:
        return None
    if _PLAIN_NUMBER.fullmatch(text):
        return int(text) if _WHOLE_NUMBER.fullmatch(text) else float(text)
    if _ISO_DATE.fullmatch(text):
        return datetime.datetime.fromisoformat(text)
    raise ValueError(f"{text!r} is no number and no date.")


def _are_few(texts: Iterable[Any], counts: Counter[Any]) -> bool:
    repeats = [counts[text] for text in texts]
    return len(repeats) <= _VERY_FEW or (len(repeats) <= min(_FEW, sum(repeats) / 2))


def _refuse_misreadable(column: Column, counts: Counter[Any]) -> None:
    """Refuse what would be compared as categories, but is probably something else."""
    known = [c for c in counts if _stripped(c).lower() not in _GAPS_AMONG_NUMBERS]
    common = Counter(dict(Counter({c: counts[c] for c in known}).most_common(_MOST_CELLS_MATCHED)))
    for kind, spelt in (("dates", _dates(common)), ("numbers", _numbers(common))):
        if _prevail(spelt, common) and not (kind == "numbers" and _are_codes(spelt, common)):
            odd = min(common.keys() - spelt, key=repr, default=None)
            example = next(
                (c for c in spelt if not _PLAIN_NUMBER.fullmatch(_stripped(c))), spelt[0]
            )
            found, remedy = f"holds {kind} as text, such as {shown(example)}", f"{_REMEDIES[kind]}."
            if odd is not None:
                row = np.flatnonzero(column.present)[column.values.tolist().index(odd)]
                found, remedy = f"{found}, but {shown(odd)} in row {row}", remedy + _STRAY_ROW
            raise _refusal(column, found, remedy)
    by_type = {type(cell): cell for cell in column.values.tolist()}
    if len(examples := {_is_scaled(cell): cell for cell in by_type.values()}) == 2:
        kind = "numbers" if is_number(examples[True]) else "dates"
        odd = known[0] if known else examples[False]
        found = f"mixes {kind}, such as {shown(examples[True])}, with {shown(odd)}"
        raise _refusal(column, found, f"Convert the rest, or make it None.{_STRAY_ROW}")
    if known and all(VECTOR_AS_TEXT.fullmatch(_stripped(cell)) for cell in known[:100]):
        raise _refusal(column, f"holds vectors as text, {shown(known[0])}", VECTOR_AS_TEXT_REMEDY)
    cells = sum(counts[cell] for cell in known)
    if are_names(len(known), cells):
        found = f"has {len(known):,} different texts in {cells:,} cells, such as {shown(known[0])}"
        remedy = "Names and identifiers say nothing about which rows are alike, so drop it."
        raise _refusal(column, found, remedy)


def refuse_unread(distinct: Column, if_meant: str) -> None:
    """Refuse many values that nearly all spell numbers or dates, but would count as categories."""
    if distinct.kind != LABEL or distinct.order is not None:
        return
    texts = map(as_written, distinct.values[:_MOST_CELLS_MATCHED].tolist())
    known = Counter(text for text in texts if text.strip().lower() not in _GAPS_AMONG_NUMBERS)
    if len(known) <= _FEW:
        return
    for kind, spelt in (("dates", _dates(known)), ("numbers", _numbers(known))):
        if len(spelt) >= _NAMES_SHARE * len(known) and not _are_long_codes(spelt):
            odd = min(known.keys() - spelt, default=None)
            example = next((c for c in spelt if not _PLAIN_NUMBER.fullmatch(c.strip())), spelt[0])
            found = shown(example) + ("" if odd is None else f", but also {shown(odd)}")
            raise ValueError(
                f"Column {distinct.name!r} holds {kind} as text, such as {found}. "
                f"{_REMEDIES[kind]}. {if_meant}"
            )


def _are_long_codes(texts: list[str]) -> bool:
    """Postcodes and the numbers of orders are all digits, and long or padded with zeros."""
    is_long = min(map(len, texts)) >= _CODE_LENGTH
    is_padded = any(len(text) > 1 and text.startswith("0") for text in texts)
    return all(map(str.isdigit, texts)) and (is_long or is_padded)


def are_names(n_distinct: int, n_cells: int) -> bool:
    return n_cells >= _FEWEST_NAMES and n_distinct >= _NAMES_SHARE * n_cells


def _refusal(column: Column, found: str, remedy: str) -> ValueError:
    return ValueError(
        f"Column {column.name!r} {found}. {remedy} To compare its values as categories, pass "
        f"metric_params={{'categorical': [{column.name!r}]}}."
    )


def _is_scaled(cell: Any) -> bool:
    return is_number(cell) or hasattr(cell, "isoformat") or hasattr(cell, "total_seconds")


def _dates(counts: Counter[Any]) -> list[Any]:
    return [cell for cell in counts if _DATE.fullmatch(_stripped(cell))]


def _numbers(counts: Counter[Any]) -> list[Any]:
    """Plain ones, and those in the commonest unit."""
    matches = {cell: match for cell in counts if (match := _NUMBER.fullmatch(_stripped(cell)))}
    units = Counter(match["unit"] for match in matches.values() if match["unit"])
    del units["th"]  # As in the school years "9th" to "12th".
    allowed = [None, *(unit for unit, count in units.most_common(1) if count > 2)]
    return [cell for cell, match in matches.items() if match["unit"] in allowed]


def _prevail(spelt: list[Any], counts: Counter[Any]) -> bool:
    """Two digits, such as 0 and 1, are as far apart as two categories are."""
    if len(spelt) < 2 or (len(spelt) == 2 and all(len(_stripped(cell)) == 1 for cell in spelt)):
        return False
    return 2 * len(spelt) > len(counts) or 2 * sum(counts[cell] for cell in spelt) >= counts.total()


def _are_codes(spelt: list[Any], counts: Counter[Any]) -> bool:
    """As "01", "02", "03", or "0", "1", "2", "3+". Text that comes only once may be astray."""
    is_whole = all(_WHOLE_NUMBER.fullmatch(_stripped(cell)) for cell in spelt)
    others = counts.keys() - spelt
    has_no_stray = all(counts[cell] > 1 or _stripped(cell).endswith("+") for cell in others)
    return is_whole and has_no_stray and _are_few(spelt, counts)


# --- Matching categories, whose spelling and type can change with each file that they come from.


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
    labels = sorted((c for c in seen if isinstance(c, str) or as_written(c) not in texts), key=repr)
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
        spelt = {as_written(category): code for category, code in codes.items()}
        folded = {_folded(text): code for text, code in spelt.items()} if scale["folds"] else {}
        families = set(map(_family, categories))
        for label in sorted(unseen, key=repr):
            if (
                code := spelt.get(as_written(label), folded.get(_folded(as_written(label))))
            ) is not None:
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


def as_written(label: Any) -> str:
    """As a CSV file has it. A column of integers turns into floats if it has a gap."""
    return (
        str(int(label)) if is_number(label) and abs(label) < 2**63 and not label % 1 else str(label)
    )


def _family(label: Any) -> type:
    if is_number(label) or isinstance(label, bool | np.bool_):
        return float
    kinds = str, bytes, datetime.datetime, datetime.timedelta
    return next((kind for kind in kinds if isinstance(label, kind)), type(label))
