"""Find the tables in a grid: runs of dated rows, among titles, prose and footers."""

import re
from array import array
from collections import Counter
from collections.abc import MutableSequence
from dataclasses import dataclass, field
from itertools import takewhile

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.cells import Grid
from pgdpo_lib.readers.spelling import is_bare_number, is_number, looks_like_date

# A row that sums up others: "1981-2020", "1981-20", "1981-01 to 2020-12", "1990s" or "10 years".
_SUMMARY = re.compile(r"(?i)\d{4} ?([-–/] ?\d\d|ytd|s)|(.*\b[12]\d{3}\b){2}.*|\d{1,3}\W*[^\W\d]\D*")


@dataclass
class Block:
    """Row numbers of one table: the text above it, its dated rows, and undated numbers below."""

    date_column: int
    above: list[int]
    rows: MutableSequence[int] = field(default_factory=lambda: array("q"))  # a quarter of the room
    footers: list[int] = field(default_factory=list)
    title: str = ""


def find_blocks(grid: Grid) -> list[Block]:
    if (date_column := _date_column(grid)) is None:
        return []
    stamps = grid.column(date_column)
    blocks: list[Block] = []
    undated: list[int] = []
    dates = set(filter(looks_like_date, set(stamps)))
    if sum(len(stamp) == 4 for stamp in dates) > 0.8 * len(dates):  # among years, 2001-10 is a span
        dates = {stamp for stamp in dates if not _SUMMARY.fullmatch(stamp)}
    for row, stamp in enumerate(stamps):
        if stamp not in dates:
            if grid.rows[row].strip():
                undated.append(row)
            continue
        if not blocks or (undated and _is_header(grid, blocks[-1], undated, stamps, stamp)):
            blocks.append(Block(date_column, undated, title=_title(grid, undated, date_column)))
        blocks[-1].rows.append(row)
        undated = []
    if blocks:
        blocks[-1].footers = [row for row in undated if _has_numbers(grid, row, date_column)]
    # What follows a heading below the table is no longer meant to be dated.
    below = list(takewhile(lambda row: _has_numbers(grid, row, date_column), undated))
    # A date in a title makes a run without numbers.
    blocks = [b for b in blocks if any(_has_numbers(grid, row, date_column) for row in b.rows)]
    for block in blocks:
        for row in block.above[-1:] + (below if block is blocks[-1] else []):
            is_misspelt = stamps[row][:1].isdigit() and not _SUMMARY.fullmatch(stamps[row])
            if is_misspelt and _has_numbers(grid, row, date_column):
                raise ValueError(f"{stamps[row]!r} in row {row + 1} is not a date")
    return blocks


def choose_block(blocks: list[Block], table: int | str | None) -> int:
    """Return the position of the first table with these words in its title, or at this place."""
    for position, block in enumerate(blocks):
        is_titled = isinstance(table, str) and table.lower() in block.title.lower()
        if is_titled or table in (None, position):
            return position
    titles = [f"{position}: {block.title!r}" for position, block in enumerate(blocks)]
    raise ValueError(f"table={table!r} is not among {listing(titles, 12)}")


def _date_column(grid: Grid) -> int | None:
    spelled: Counter[int] = Counter()
    bare: dict[int, set[str]] = {}
    for row in grid.sampled_rows:
        cells = grid.cells(row)
        for column in {*range(min(len(cells), 30)), len(cells) - 1}:
            if not looks_like_date(cells[column]):
                continue
            if is_bare_number(cells[column]):
                bare.setdefault(column, set()).add(cells[column])
            else:
                spelled[column] += 1
    # Whole prices can pass for dates, so a spelled date outweighs them, as does an earlier column.
    scores = Counter({column: len(cells) / (1 + column / 2) for column, cells in bare.items()})
    scores.update({column: 3 * count for column, count in spelled.items()})
    return max(sorted(scores), key=scores.__getitem__, default=None)


def _beside_date(grid: Grid, row: int, date_column: int) -> list[str]:
    cells = (cell.strip() for column, cell in enumerate(grid.cells(row)) if column != date_column)
    return [cell for cell in cells if cell]


def _has_numbers(grid: Grid, row: int, date_column: int) -> bool:
    return any(map(is_number, _beside_date(grid, row, date_column)))


def _is_header(grid: Grid, block: Block, undated: list[int], stamps: list[str], after: str) -> bool:
    """Whether the undated rows below `block` head a new table, or only interrupt this one.

    `after` is the date that follows them.
    """
    column = block.date_column
    if not any(_has_numbers(grid, row, column) for row in block.rows):
        return True
    header = {grid.rows[row] for row in block.above}
    if all(grid.rows[row] in header for row in undated):  # repeated on each page, or a twin table
        return any(stamps[row] == after for row in block.rows)
    last = undated[-1]
    has_names = _beside_date(grid, last, column) and not _has_numbers(grid, last, column)
    corners = {"", *(stamps[row] for row in block.above)}
    if grid.rows[last] in header or (has_names and stamps[last] in corners):
        return True
    for row in undated:
        if _has_numbers(grid, row, column) or stamps[row][:1].isdigit():
            raise ValueError(f"{stamps[row]!r} in row {row + 1} is not a date")
    return False


def _title(grid: Grid, above: list[int], date_column: int) -> str:
    is_titled = len(above) > 1 and not _beside_date(grid, above[-2], date_column)
    return " ".join(" ".join(grid.cells(above[-2])).split()) if is_titled else ""
