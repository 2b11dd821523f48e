"""Dates as days, and clock times as seconds."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from pso_core.checks import Floats
from pso_core.errors import InputError, shown
from pso_core.files.numbers import Cells

Moments = npt.NDArray[np.datetime64]
# By column. For dates, the moment 0 as text. For clock times, the second of the day that is 0, and
# the second before which a time belongs to the next day.
Origins = dict[str, Any]
HOUR, DAY = 3600, 86400
EPOCH = date(1970, 1, 1)
MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
MONTHS = {name[:end]: k for k, name in enumerate(MONTH_NAMES, 1) for end in (3, 4, None)}
_MONTH = f"(?:{'|'.join(MONTHS)})"
_CLOCK = (
    r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d))?(?P<fraction>[.,]\d+)?"
    r"(?:[ \u202f]?(?P<half>[ap])m)?"
)
CLOCK = re.compile(f"-?{_CLOCK}", re.ASCII | re.IGNORECASE)
DATE = re.compile(
    r"(?P<day>\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(?:\d\d)?|\d{4}-\d\d"
    rf"|\d\d?[- ]{_MONTH}[- ]\d\d(?:\d\d)?|{_MONTH} \d\d?,? \d{{4}}"
    rf"|\d{{4}}[- ]{_MONTH}[- ]\d\d?)"
    rf"(?:(?:T|,? +){_CLOCK} ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


class Reading(NamedTuple):
    """A column of dates in one order of day, month and year, or where that order failed."""

    order: str
    moments: Moments
    failed_at: int | None


def _seconds(found: re.Match[str]) -> float:
    hours, minutes = int(found["hours"]), int(found["minutes"])
    fraction = float((found["fraction"] or "0").replace(",", "."))
    if found["half"]:
        if hours > 12:
            raise ValueError
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    elif found["fraction"] and not found["seconds"]:
        return 60 * hours + minutes + fraction  # A stopwatch's 12:30.5
    return HOUR * hours + 60 * minutes + int(found["seconds"] or 0) + fraction


def _origin(cells: Cells, known: Origins, kind: type, what: str) -> Any:
    if not isinstance(origin := known.get(cells.name), kind):
        counted = "" if cells.is_record else ", counted as the fit's were"
        raise InputError(
            cells.source,
            f"column {shown(cells.name)} holds {what}, with no moment to count them from; "
            f"give it as numbers{counted}",
        )
    return origin


def _clock_seconds(cells: Cells) -> tuple[Floats, str]:
    """From 0:00:00; and what the column holds."""
    values = np.full(len(cells.texts), np.nan)
    form = "clock times"
    for k, text in cells.filled():
        try:
            if not (found := CLOCK.fullmatch(text)):
                raise ValueError
            values[k] = -_seconds(found) if text[0] == "-" else _seconds(found)
        except ValueError:
            raise cells.error(k, "is not a clock time, as the column's first value is") from None
        if not (found["seconds"] or found["fraction"]):
            form = "hours:minutes"
            if values[k] > DAY:
                raise cells.error(k, "could be hours:minutes or minutes:seconds; write h:mm:ss")
    return values, form


def clock_times(
    cells: Cells, known: Origins | None, origins: Origins, notices: list[str]
) -> Floats:
    """Counted from the `known` origin, if any are given. The one that is used joins `origins`."""
    values, form = _clock_seconds(cells)
    if cells.is_elapsed or (values < 0).any():
        notices.append(f"column {shown(cells.name)} holds durations, read as seconds")
        return values.round(9)
    filled = ~np.isnan(values)
    times = values[filled]
    unwrapped = times + DAY * np.cumsum(np.diff(times, prepend=times[0]) < -DAY / 2)
    passes_midnight = times.max() <= DAY and unwrapped[-1] != times[-1]
    if passes_midnight := passes_midnight and (np.diff(unwrapped) >= 0).all():
        values[filled] = unwrapped
        form += " that pass midnight"
    if known is not None:
        start, dawn = _origin(cells, known, list, "clock times")
        values[values < dawn] += DAY
    else:
        # Within the first hour it is a stopwatch, whose zero means something.
        start, text = (0, "0:00:00") if times[0] < HOUR else (times[0], next(cells.filled())[1])
        dawn = min((start + unwrapped[-1] - DAY) / 2, start) if passes_midnight else 0
        notices.append(f"column {shown(cells.name)} holds {form}, read as seconds from {text}")
    origins[cells.name] = [float(start), float(dawn)]
    values -= start
    return values.round(9)


def _day(text: str, order: str) -> date:
    parts = re.findall(r"\w+", text.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        order, parts = "ymd", [*parts, "1"][:3]
    elif parts[0] in MONTHS:
        order = "mdy"
    elif parts[1] in MONTHS and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) == 1 or len(day) > 2:
        raise ValueError
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return date(century + int(year), MONTHS.get(month) or int(month), int(day))


def _time_in_utc(found: re.Match[str]) -> float:
    if not found["hours"]:
        return 0
    if (seconds := _seconds(found)) > DAY:
        raise ValueError
    if (zone := found["zone"] or "Z")[0] in "+-":
        digits = zone[1:].replace(":", "")
        seconds -= int(zone[0] + "1") * (HOUR * int(digits[:2]) + 60 * int(digits[2:] or 0))
    return seconds


def _reading(cells: Cells, order: str) -> Reading:
    moments = np.full(len(cells.texts), np.datetime64("NaT", "us"))
    ticks = moments.view(np.int64)
    days: dict[str, int] = {}
    for k, text in cells.filled():
        try:
            if not (found := DATE.fullmatch(text)):
                raise ValueError
            if found["day"] not in days:
                days[found["day"]] = (_day(found["day"], order) - EPOCH) // timedelta(days=1)
            ticks[k] = days[found["day"]] * DAY * 10**6 + round(_time_in_utc(found) * 1e6)
        except ValueError:
            return Reading(order, moments, k)
    return Reading(order, moments, None)


def _may_have_year_first(day_first: Moments, year_first: Moments) -> bool:
    """Whether dates such as 23.06.10 follow each other far better with the year first."""
    usual, other = (moments[~np.isnat(moments)] for moments in (day_first, year_first))
    # Yearly figures stand at the turn of a month, and would pass for the days of one.
    turns = [usual + np.timedelta64(days, "D") for days in (0, 1)]
    if any((turn == turn.astype("M8[M]")).all() for turn in turns):
        return False
    spans = [abs(moments[-1] - moments[0]) for moments in (usual, other)]
    paths = [np.abs(np.diff(moments)).sum() for moments in (usual, other)]
    return bool(5 * paths[1] < paths[0] or (paths[1] == spans[1] and paths[0] > spans[0]))


def dates(cells: Cells, order: str | None) -> Moments:
    """In the given order of day, month and year, or else in the one that fits the whole column."""
    is_open = any(re.match(r"\d\d?[-/]\d", text) for text in cells.texts)
    has_short_year = any(re.match(r"\d\d\W\w+\W\d\d?(?!\d)", text) for text in cells.texts)
    orders = [order] if order else ORDERS if is_open else ["dmy", "ymd"][: 1 + has_short_year]
    readings = [_reading(cells, order) for order in orders]
    fitting = [reading for reading in readings if reading.failed_at is None]
    if not fitting:
        furthest = max(reading.failed_at or 0 for reading in readings)
        form = f"as {ORDERS[order]}" if order else "as the others are"
        raise cells.error(furthest, f"is not a valid date, or not written {form}")
    first = fitting[0]
    for other in fitting[1:]:
        differs = first.moments.view(np.int64) != other.moments.view(np.int64)
        if differs.any() and (is_open or _may_have_year_first(first.moments, other.moments)):
            raise cells.error(
                int(differs.argmax()),
                f"could be {ORDERS[first.order]} or {ORDERS[other.order]}; say which with "
                f"data_date_order or --date-order: {' or '.join(r.order for r in fitting)}",
            )
    return first.moments


def in_days(
    columns: Sequence[tuple[Cells, Moments]],
    known: Origins | None,
    origins: Origins,
    notices: list[str],
) -> dict[str, Floats]:
    """As `clock_times`. All count from one origin, so that the difference of two stays true."""
    firsts = [first for _, column in columns for first in column[~np.isnat(column)][:1]]
    if not firsts:
        return {cells.name: np.full(len(column), np.nan) for cells, column in columns}
    days = {}
    for cells, column in columns:
        if known is None:
            start = str(np.datetime_as_string(min(firsts), unit="auto"))
            notices.append(f"column {shown(cells.name)} holds dates, read as days from {start}")
        else:
            start = _origin(cells, known, str, "dates")
        origins[cells.name] = start
        days[cells.name] = (column - np.datetime64(start)) / np.timedelta64(1, "D")
    return days
