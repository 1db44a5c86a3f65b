"""Cut a table into columns, each with its own dates, which are parsed when they are needed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array
from pgdpo_lib.readers.cells import JOINT, Grid, factorized
from pgdpo_lib.readers.reading import Reading
from pgdpo_lib.readers.spelling.dates import parse_dates
from pgdpo_lib.readers.spelling.numerals import is_number, parse_numbers, without_codes
from pgdpo_lib.readers.tables.blocks import Block
from pgdpo_lib.readers.tables.headers import Header

_CELLS_AT_ONCE = 16_000  # so few stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    labels: tuple[str, str]  # from the last two rows of the header, such as a ticker and a field
    header: tuple[str, ...]  # every cell of it
    place: int  # in the file, from 0
    text: str  # a cell a line
    dates: pd.DatetimeIndex
    rows: Array  # in the file, from 0
    decimal: str = "."

    @cached_property
    def values(self) -> Array:
        """NaN where a value is missing, and infinite where a cell is not a number."""
        return without_codes(parse_numbers(self.text, self.decimal), self.text, self.header)

    @property
    def whole_name(self) -> str:
        return " ".join(self.header)

    @property
    def cells(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def series(self) -> pd.Series:
        """The readable values, oldest first."""
        return pd.Series(self.values, self.dates)[np.isfinite(self.values)].sort_index()

    @property
    def is_text(self) -> bool:
        return bool(np.isinf(self.values).any()) and not any(map(is_number, self.cells))

    def check(self) -> None:
        for at in np.flatnonzero(np.isinf(self.values))[:1]:
            like = "a percentage like the rest" if "%" in self.text else "a finite number"
            where = f"row {self.rows[at] + 1} ({self.dates[at]:%Y-%m-%d}), column {self.name!r}"
            raise ValueError(f"{self.cells[at].strip()!r} in {where}, is not {like}")


def columns_of(grid: Grid, block: Block, header: Header, reading: Reading) -> list[Column]:
    """The columns beside the dates."""
    texts, rows = _texts(grid, block, header.names), np.array(block.rows)
    codes, stamps = factorized(texts[block.date_column])  # long format repeats each date
    dates, dayfirst = parse_dates(codes, stamps, rows, reading.dayfirst, grid.day_zero)
    reading.facts.setdefault("dayfirst", dayfirst)
    return [
        Column(name, header.labels[at], header.cells[at], grid.first_column + at, text, dates, rows)
        for at, (name, text) in enumerate(zip(header.names, texts, strict=True))
        if at != block.date_column and (name or text.strip())
    ]


def refuse_repeated_dates(column: Column, cause: str = "") -> None:
    for date in column.dates[column.dates.duplicated()][:1]:
        first, second = column.rows[column.dates == date][:2] + 1
        raise ValueError(f"{date:%Y-%m-%d} stands in both row {first} and row {second}{cause}")


def _texts(grid: Grid, block: Block, names: list[str]) -> list[str]:
    width = len(names)
    named = max((column + 1 for column, name in enumerate(names) if name), default=0)

    def fitted(row: int) -> str:
        cells = grid.cells(row)
        if len(cells) < named or (named and any(map(is_number, cells[named:]))):  # shifted?
            raise ValueError(f"row {row + 1} has {len(cells)} cells, but the header names {named}")
        return JOINT.join(cells[:width] + [""] * (width - len(cells)))

    pieces, step = [], _CELLS_AT_ONCE // width + 1
    for start in range(0, len(block.rows), step):
        rows = block.rows[start : start + step]
        lines = [grid.rows[row] for row in rows]
        if named < width or any(line.count(JOINT) != width - 1 for line in lines):
            lines = list(map(fitted, rows))
        cells = JOINT.join(lines).split(JOINT)
        pieces.append(["\n".join(cells[column::width]) for column in range(width)])
    return list(map("\n".join, zip(*pieces, strict=True)))
