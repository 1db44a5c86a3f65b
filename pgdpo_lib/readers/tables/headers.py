"""Name a table's columns from the rows above it."""

from typing import NamedTuple

from pgdpo_lib.readers.cells import Grid
from pgdpo_lib.readers.spelling.column_names import UNIT, names_dates
from pgdpo_lib.readers.tables.blocks import Block


class Header(NamedTuple):
    names: list[str]
    labels: list[tuple[str, str]]  # each column's cells in the last two rows that name any
    cells: list[tuple[str, ...]]  # all of each column's, from the top down
    is_wrapped: bool  # whether names run down several rows, so that no one row will do
    caption: str  # the nearest text that names no column, such as a ticker above Date and Close


def header_of(grid: Grid, block: Block) -> Header:
    """Find the row that names the columns, passing over titles, group names and units."""
    numbers = block.above[-30:]
    above = [[" ".join(cell.split()) for cell in grid.cells(row)] for row in numbers]
    width = max(len(grid.cells(row)) for row in block.rows[:: len(block.rows) // 50 + 1])
    blank = [""] * max([width, *map(len, above)])
    above = [row + blank[len(row) :] for row in above]

    def beside_dates(row: list[str]) -> list[str]:
        return [cell for column, cell in enumerate(row) if cell and column != block.date_column]

    def names_in(row: list[str]) -> list[str]:
        return [name for name in beside_dates(row) if not UNIT.fullmatch(name)]

    def merit(position: int) -> tuple[bool, bool, bool, int]:
        names, corner = names_in(above[position]), above[position][block.date_column]
        is_full, is_near = 2 * len(names) >= width - 1 and bool(names), position >= len(above) - 3
        return is_full, names_dates(corner) and is_near, len(set(names)) > 1, position

    named = [position for position, row in enumerate(above) if beside_dates(row)]
    top, end = max(named, key=merit, default=0), max(named, default=-1) + 1
    names = above[top] if named else blank
    upper, lower = [blank, blank, *filter(beside_dates, above[-3:])][-2:]
    # A workbook merges the upper cells, which leaves all but the first of each group empty.
    groups, latest = [], ""
    for column, cell in enumerate(upper):
        groups.append(latest := cell if cell and column != block.date_column else latest)
    others = (cell for row in above[::-1] if row is not names for cell in row if cell)
    caption = next(others, names[block.date_column])
    # From the row of names, the header reaches up to a gap, or to a title in the corner alone.
    spacing = block.rows[:2][-1] - block.rows[0]  # some files leave every other line blank
    while top - 1 in named and numbers[top] - numbers[top - 1] <= max(spacing, 1):
        top -= 1
    rows, corner = above[top:end], block.date_column
    cells = [tuple(filter(None, column)) for column in zip(blank, *rows, strict=True)]
    names = [name or " ".join(cells[at]) * (corner < at < width) for at, name in enumerate(names)]
    # Two rows may be a group over a name, but three are a name that is wrapped. Units do not count,
    # nor does a row above the dates' name that has a label of its own, such as "Currency".
    first = next((at for at, row in enumerate(rows) if names_dates(row[corner])), len(rows))
    parts = [row for at, row in enumerate(rows) if at >= first or not row[corner]]
    depth = sum(len(set(names_in(row))) >= min(2, width - 1) for row in parts)
    return Header(names, list(zip(groups, lower, strict=True)), cells, depth >= 3, caption)
