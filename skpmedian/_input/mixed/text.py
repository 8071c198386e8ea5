"""Text that spells numbers or dates. Postcodes look the same, so it is never converted."""

import re
from collections import Counter
from typing import Any

from ..._runtime.alerts import warn
from ..._runtime.run import evenly_spaced
from ..containers.columns import Column, is_number, shown

_MOST_CELLS_READ = 5000
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₽₩₺]|USD|EUR|GBP|CHF)"
_SIGN, _GROUPING = r"[-+\u2212]?", r"[,.'\u2019_\s]"
_DIGITS = rf"(?:(?:\d{{1,3}}(?:{_GROUPING}\d{{2,3}})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(
    rf"\(?{_SIGN}\s?{_CURRENCY}?\s?{_SIGN}{_DIGITS}\s?(?:%|{_CURRENCY}|(?P<unit>[a-z°][\w/]{{0,3}}))?[-)]?"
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
    "numbers": "Convert it with pandas.to_numeric, or read_csv's na_values, thousands and decimal",
    "dates": "Convert it, as with pandas.to_datetime, or parse_dates when reading",
}


def warn_if_spelt(column: Column, from_text_array: bool) -> None:
    """For a column that will be compared as categories, though nobody said so."""
    cells = column.values[evenly_spaced(len(column.values), _MOST_CELLS_READ)].tolist()
    if any(issubclass(kind, str | bytes) for kind in set(map(type, cells))):
        counts = Counter(cell for cell in cells if isinstance(cell, str | bytes))
        for kind, spelt in (("dates", _dates(counts)), ("numbers", _numbers(counts))):
            if _prevail(spelt, counts):
                odd = next((cell for cell in counts if cell not in spelt), None)
                beside = "" if odd is None else f", beside {shown(odd)}"
                remedy = _REMEDIES[kind]
                if from_text_array:
                    remedy = "An array of text cannot hold them: pass a frame with their own type"
                _warn(column, f"holds {kind} as text, such as {shown(spelt[0])}{beside}", remedy)
                return
    examples = {
        _is_scaled(cell): cell for cell in {type(cell): cell for cell in column.values}.values()
    }
    if len(examples) == 2:
        kind = "numbers" if is_number(examples[True]) else "dates"
        found = f"mixes {kind}, such as {shown(examples[True])}, with {shown(examples[False])}"
        _warn(column, found, "Convert the rest, or replace what marks a missing value with None")


def _warn(column: Column, found: str, remedy: str) -> None:
    warn(
        f"Column {column.name!r} {found}, so its values are compared as categories. {remedy}. If "
        f"they are categories, pass metric_params={{'categorical': [{column.name!r}]}}."
    )


def _is_scaled(cell: Any) -> bool:
    return is_number(cell) or hasattr(cell, "isoformat") or hasattr(cell, "total_seconds")


def _text(cell: str | bytes) -> str:
    return (cell.decode("latin-1") if isinstance(cell, bytes) else cell).strip()


def _dates(counts: Counter[Any]) -> list[Any]:
    return [cell for cell in counts if _DATE.fullmatch(_text(cell))]


def _numbers(counts: Counter[Any]) -> list[Any]:
    """Plain ones, and those in the commonest unit."""
    matches = {cell: match for cell in counts if (match := _NUMBER.fullmatch(_text(cell)))}
    units = Counter(match["unit"] for match in matches.values() if match["unit"])
    allowed = [None, *(unit for unit, count in units.most_common(1) if count > 2)]
    return [cell for cell, match in matches.items() if match["unit"] in allowed]


def _prevail(spelt: list[Any], counts: Counter[Any]) -> bool:
    """Two digits, such as 0 and 1, are as far apart as two categories are."""
    if len(spelt) < 2 or (len(spelt) == 2 and all(len(_text(cell)) == 1 for cell in spelt)):
        return False
    return 2 * len(spelt) > len(counts) or 2 * sum(counts[cell] for cell in spelt) >= counts.total()
