"""Name a table's columns from the rows above it."""

import re
from typing import NamedTuple

from pgdpo_lib.readers.cells import Grid
from pgdpo_lib.readers.spelling import names_dates
from pgdpo_lib.readers.tables.blocks import Block

_UNIT = re.compile(r"[-%$€£¥]*|\(.*\)|\[.*\]|percent|in .*", re.I)


class Header(NamedTuple):
    names: list[str]
    labels: list[tuple[str, str]]  # each column's cells in the last two rows that name any
    caption: str  # the nearest text that names no column, such as a ticker above Date and Close


def header_of(grid: Grid, block: Block) -> Header:
    """Find the row that names the columns, passing over titles, group names and units."""
    above = [[" ".join(cell.split()) for cell in grid.cells(row)] for row in block.above[-30:]]
    width = max(len(grid.cells(row)) for row in block.rows[:: len(block.rows) // 50 + 1])
    blank = [""] * max([width, *map(len, above)])
    above = [row + blank[len(row) :] for row in above]

    def beside_dates(row: list[str]) -> list[str]:
        return [cell for column, cell in enumerate(row) if cell and column != block.date_column]

    def merit(position: int) -> tuple[bool, bool, bool, int]:
        row = above[position]
        names = [name for name in beside_dates(row) if not _UNIT.fullmatch(name)]
        is_full = 2 * len(names) >= width - 1 and bool(names)
        has_corner = names_dates(row[block.date_column]) and position >= len(above) - 3
        return is_full, has_corner, len(set(names)) > 1, position

    named = [position for position, row in enumerate(above) if beside_dates(row)]
    names = above[max(named, key=merit)] if named else blank
    upper, lower = [blank, blank, *filter(beside_dates, above[-3:])][-2:]
    # A workbook merges the upper cells, which leaves all but the first of each group empty.
    groups, latest = [], ""
    for column, cell in enumerate(upper):
        groups.append(latest := cell if cell and column != block.date_column else latest)
    others = [cell for row in above[::-1] if row is not names for cell in row if cell]
    caption = [*others, names[block.date_column]][0]
    return Header(names, list(zip(groups, lower, strict=True)), caption)
