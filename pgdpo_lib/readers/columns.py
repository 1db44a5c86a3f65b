"""Cut a table into columns, each with its own dates, which are parsed when they are needed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array
from pgdpo_lib.readers.blocks import Block
from pgdpo_lib.readers.dates import parse_dates
from pgdpo_lib.readers.grid import JOINT, Grid
from pgdpo_lib.readers.headers import Header
from pgdpo_lib.readers.numerals import is_number, parse_numbers

_CELLS_AT_ONCE = 16_000  # so few stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    labels: tuple[str, str]  # from the last two rows of the header, such as a ticker and a field
    place: int  # in the file, from 0
    text: str  # a cell a line
    dates: pd.DatetimeIndex
    rows: Array  # in the file, from 0
    decimal: str = "."

    @cached_property
    def values(self) -> Array:
        """NaN where a value is missing, and infinite where a cell is not a number."""
        return parse_numbers(self.text, self.decimal)

    @property
    def cells(self) -> list[str]:
        return self.text.split("\n")

    @property
    def series(self) -> pd.Series:
        """The readable values, oldest first."""
        return pd.Series(self.values, self.dates)[np.isfinite(self.values)].sort_index()

    @property
    def is_text(self) -> bool:
        return bool(np.isinf(self.values).any()) and not any(map(is_number, self.cells))

    def check(self) -> None:
        for at in np.flatnonzero(np.isinf(self.values))[:1]:
            like = "a percentage like the rest" if "%" in self.text else "a finite number"
            raise ValueError(
                f"{self.cells[at].strip()!r} in row {self.rows[at] + 1} "
                f"({self.dates[at]:%Y-%m-%d}), column {self.name!r}, is not {like}"
            )

    def renamed(self, name: str) -> "Column":
        return replace(self, name=name)


def columns_of(
    grid: Grid, block: Block, header: Header, dayfirst: bool | None
) -> tuple[list[Column], bool | None]:
    """The columns beside the dates, and whether the dates have the day first."""
    texts, rows = _texts(grid, block, header.names), np.array(block.rows)
    dates, dayfirst = parse_dates(texts[block.date_column], rows, dayfirst, grid.day_zero)
    columns = [
        Column(name, labels, place, text, dates, rows)
        for place, (name, labels, text) in enumerate(
            zip(header.names, header.labels, texts, strict=True)
        )
        if place != block.date_column and (name or text.strip())
    ]
    return columns, dayfirst


def refuse_repeated_dates(column: Column, cause: str = "") -> None:
    for date in column.dates[column.dates.duplicated()][:1]:
        first, second = column.rows[column.dates == date][:2] + 1
        raise ValueError(f"{date:%Y-%m-%d} stands in both row {first} and row {second}{cause}")


def _texts(grid: Grid, block: Block, names: list[str]) -> list[str]:
    width = len(names)
    named = max((column + 1 for column, name in enumerate(names) if name), default=0)

    def fitted(row: int) -> str:
        cells = grid.cells(row)
        if len(cells) < named or (
            named and any(map(is_number, cells[named:]))
        ):  # it may be shifted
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
