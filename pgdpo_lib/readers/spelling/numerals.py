"""Numbers as files spell them: decimal commas, thousands marks, percent signs, missing values."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array
from pgdpo_lib.readers.reading import VOCABULARY, AmbiguousDataError

_MISSING_WORDS = set(VOCABULARY["numbers"]["missing"])
_MISSING_CODES = (-99.99, -999.0)  # of French's data library
_CRSP_CODES = (-44, -55, -66, -77, -88, -99)  # for a missing return, as are these letters:
_CRSP_LETTER = re.compile(r"\s*\.?[a-e]\s*", re.I)
_CRSP_PRICE = re.compile(r"(alt|dly|mth)?prc", re.I)
_SPREADSHEET_ERROR = re.compile(r"#[a-z/0 ]+[!?]?")
_STORED_NUMBER = re.compile(r"(?<=\d)\.(?=\d{17}e)")  # how a workbook's own numbers arrive
_PLAIN = str.maketrans("−–’", "--'", "$€£¥%")
_SWAP_MARKS = str.maketrans(".,", ",.")
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:[, ']\d{2,3})*[, ']\d{3}(?!\d)")
_NO_GROUP_MARKS = str.maketrans("", "", ", '")


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return re.fullmatch(r"[^\w]*\d[\d.,'\s]*(?:[eE][-+]?\d+)?[^\w]*", cell) is not None


def is_missing(cell: str) -> bool:
    return (cell := cell.lower()) in _MISSING_WORDS or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def decimal_mark(columns: Iterable[str], separator: str | None) -> str:
    """Find the decimal mark from any number that can be read in only one way."""
    text = "\n".join(columns)
    if separator == "," and "," not in text:
        return "."
    certain, doubtful = {}, {}
    for mark, other in (".,", ",."):
        if mark not in text:
            continue
        thousand = rf"[^\w\n.,]*[1-9]\d{{0,2}}[{mark}]\d{{3}}[^\w\n.,]*$"
        digits = rf"(?:\d[\d{other}'’ \xa0\u202f]*)?[{mark}](?!\d{{17}}e)\d+(?:[eE][-+]?\d+)?"
        if match := re.search(rf"^(?!{thousand})[^\w\n.,]*{digits}[^\w\n.,]*$", text, re.M):
            certain[mark] = match[0].strip()
        elif match := re.search(f"^{thousand}", text, re.M):
            doubtful[mark] = match[0].strip()
    if len(certain) == 2:
        point, comma = certain.values()
        raise ValueError(f"it has both decimal points ({point!r}) and decimal commas ({comma!r})")
    if doubtful and not certain:
        cause = f"the mark in {next(iter(doubtful.values()))!r} may part decimals or thousands"
        raise AmbiguousDataError(f"{cause}: pass decimal='.' or decimal=','")
    return next(iter(certain), ".")


def parse_numbers(column: str, mark: str) -> Array:
    """Return a column's values as written, without their percent signs.

    The column has a cell a line. A missing value becomes NaN, and a cell that is not a number
    becomes infinite, for the caller to report.
    """
    is_plain = column.isascii() and "$" not in column and "%" not in column
    text = column if is_plain else unicodedata.normalize("NFKC", column).translate(_PLAIN)
    if mark == ",":
        text = (_STORED_NUMBER.sub(",", text) if "e" in text else text).translate(_SWAP_MARKS)
    if any(group_mark in text for group_mark in ", '"):
        text = _GROUPED.sub(lambda match: match[0].translate(_NO_GROUP_MARKS), text)
    cells = text.split("\n")
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        values = np.array([_number(cell) if cell else math.nan for cell in cells])
    values[np.isin(values, _MISSING_CODES)] = np.nan
    if "%" in column:  # 1.5 among 1.2% and 0.8% could be in either unit
        unsigned = np.array(["%" not in cell for cell in column.split("\n")])
        values[unsigned & (np.abs(values) > 0)] = np.inf
    return values


def without_codes(values: Array, column: str, header: tuple[str, ...]) -> Array:
    """The values of `parse_numbers`, with CRSP's marks undone where they can be nothing else.

    In its prices a minus sign marks the midpoint of bid and ask, and zero a missing value.
    """
    if header and _CRSP_PRICE.fullmatch(header[-1]):
        size = pd.Series(np.abs(values)).where(values != 0)
        if not size.dropna().pct_change().abs().median() > 0.3:  # else returns, by that ticker
            return size.to_numpy()
    is_code = np.isin(values, _CRSP_CODES)
    if np.isinf(values).any() and np.isfinite(values).any():
        is_code |= [bool(_CRSP_LETTER.fullmatch(cell)) for cell in column.split("\n")]
    rest = values[np.isfinite(values) & ~is_code]
    are_returns = (rest >= -1).all() and (rest < 1).sum() >= len(rest) / 2  # in decimals
    return np.where(is_code & are_returns, np.nan, values)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        cell = cell.strip()
    if is_missing(cell):
        return math.nan
    if match := re.fullmatch(r"\( *(\d+\.?\d*) *\)", cell):  # an accountant's negative
        return -float(match[1])
    return math.inf
