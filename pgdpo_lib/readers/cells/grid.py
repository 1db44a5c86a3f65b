"""The cells of a text file or a sheet, and the limits on their size."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import filterfalse, zip_longest
from sys import intern

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.readers.spelling import is_missing

JOINT = "\x1f"
LIMITS = {"bytes": 300_000_000, "rows": 5_000_000, "columns": 16_384, "cells": 20_000_000}


def check_size(size: int, unit: str, when: str = "") -> None:
    if size > (limit := LIMITS[unit]):
        raise ValueError(f"it has at least {size:,} {unit}{when}, and the limit is {limit:,}")


def check_shape(rows: int, columns: int) -> None:
    for size, unit in ((rows, "rows"), (columns, "columns"), (rows * columns, "cells")):
        check_size(size, unit)


def factorized(column: str) -> tuple[Array, list[str]]:
    """For a column with a cell a line, each cell's place among its distinct cells, and those."""
    seen: dict[str, int] = {}
    codes, start = [], 0
    while start <= len(column):  # in pieces, because a cell takes ten times the room of its text
        stop = column.find("\n", start + 100_000) % (len(column) + 1)
        cells = map(str.strip, column[start:stop].split("\n"))
        codes.append(np.array([seen.setdefault(cell, len(seen)) for cell in cells]))
        start = stop + 1
    return np.concatenate(codes), list(seen)


@dataclass(frozen=True)
class Grid:
    """A row is kept as one string, in a third of the room. `notes` tell how it was rearranged."""

    rows: list[str]
    sheet: str | None = None
    separator: str | None = None
    encoding: str | None = None
    day_zero: datetime.date = datetime.date(1899, 12, 30)  # of dates that are stored as numbers
    notes: tuple[str, ...] = ()
    first_column: int = 0  # in the file, of which this may be a part

    def cells(self, row: int) -> list[str]:
        return self.rows[row].split(JOINT)

    def column(self, column: int) -> list[str]:
        starts = (row.split(JOINT, column + 1) for row in self.rows)
        return [intern(cells[column].strip()) if column < len(cells) else "" for cells in starts]

    @cached_property
    def sampled_rows(self) -> list[int]:
        """The first rows that are not blank, and others spread over the rest."""
        filled = np.flatnonzero([bool(text) and not text.isspace() for text in self.rows])
        return [*filled[:20].tolist(), *filled[20 :: len(filled) // 60 + 1].tolist()]

    @cached_property
    def sample(self) -> list[list[str]]:
        """For each column, its filled cells in the sampled rows."""
        columns = zip_longest(*map(self.cells, self.sampled_rows), fillvalue="")
        return [list(filterfalse(is_missing, map(str.strip, cells))) for cells in columns]

    def rearranged(self, rows: Iterable[Iterable[str]], note: str) -> "Grid":
        return replace(self, rows=list(map(JOINT.join, rows)), notes=(*self.notes, note))

    def with_columns(self, columns: dict[int, list[str]], note: str) -> "Grid":
        def changed(row: int) -> list[str]:
            cells = self.cells(row)
            for column in columns:
                if column < len(cells):
                    cells[column] = columns[column][row]
            return cells

        return self.rearranged(map(changed, range(len(self.rows))), note)
