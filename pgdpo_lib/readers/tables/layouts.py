"""Bring a grid into the plain form: a header over each column, and one column of dates."""

from dataclasses import replace
from itertools import pairwise, zip_longest

from pgdpo_lib.readers.cells import JOINT, LIMITS, Grid
from pgdpo_lib.readers.spelling import is_number, names_dates
from pgdpo_lib.readers.spelling.dates import is_bare_number, looks_like_date, may_be_date
from pgdpo_lib.readers.tables.date_parts import dates_shown, with_whole_dates


def plain_grids(grid: Grid) -> list[Grid]:
    """One grid, or one for each column of dates."""
    grid = _with_corner_cell(grid)
    upright = with_whole_dates(grid)
    if _most_dates(upright) < 12 and (swapped := _swapped(grid)):
        upright = max(upright, with_whole_dates(swapped), key=_most_dates)
    return _side_by_side(upright)


def _swapped(grid: Grid) -> Grid | None:
    """Rows as columns, without the titles and footers, which fill only their first cell."""
    width = len(grid.sample)
    if len(grid.rows) > LIMITS["columns"] or len(grid.rows) * width > LIMITS["cells"]:
        return None
    rows = (cells for cells in map(grid.cells, range(len(grid.rows))) if any(cells[1:]))
    note = "dates run across, so rows and columns were swapped"
    return grid.rearranged(zip_longest(*(cells[:width] for cells in rows), fillvalue=""), note)


def _most_dates(grid: Grid) -> int:
    return max(map(dates_shown, grid.sample[:30]), default=0)


def _with_corner_cell(grid: Grid) -> Grid:
    """R writes no cell above the names of the rows, so its header is one cell short."""
    rows = grid.sampled_rows
    width = len(grid.cells(rows[len(rows) // 2])) if rows else 0
    if width < 2 or len(grid.sample[width - 1]) < len(rows) / 4:  # or rows end with a separator
        return grid
    for row in range(min(100, len(grid.rows) - 1)):
        header, first = grid.cells(row), grid.cells(row + 1)
        if len(first) == width and any(map(may_be_date, first)) and any(map(is_number, first)):
            has_corner = names_dates(header[0]) or looks_like_date(header[0])
            is_in_place = has_corner and may_be_date(first[0])
            if len(header) == width - 1 and header[0].strip() and not is_in_place:
                shifted = [*grid.rows[:row], JOINT + grid.rows[row], *grid.rows[row + 1 :]]
                note = "the header has no cell above the first column"
                return replace(grid, rows=shifted, notes=(*grid.notes, note))
            if len(header) != width and any(map(looks_like_date, header[:1])):
                break
    return grid


def _side_by_side(grid: Grid) -> list[Grid]:
    """Where each asset has its own dates, a number belongs to the dates on its left."""
    likely = (at for at, cells in enumerate(grid.sample) if any(map(looks_like_date, cells[::-8])))
    dated = [at for at in likely if dates_shown(grid.sample[at]) > max(2, len(grid.sample[at]) / 2)]
    dated = [at for at in dated if _is_calendar(grid, at, dated[0])]
    if len(dated) < 2:
        return [grid]
    others = ((at, cells) for at, cells in enumerate(grid.sample) if at not in dated)
    filled = [at for at, cells in others if any(map(is_number, cells[::-1]))]
    if filled and filled[-1] < dated[-1] and filled[0] < dated[0]:  # the dates are on the right
        edges = [0, *(at + 1 for at in dated)]
    else:
        edges = [0, *dated[1:], len(grid.sample)]
    is_filled = set(filled).intersection
    if not all(is_filled(range(*span)) for span in pairwise(edges)) or _repeats(grid, dated[0]):
        return [grid]
    panels: list[list[str]] = [[] for _ in dated]
    for row in range(len(grid.rows)):
        cells = grid.cells(row)
        cells += [""] * (edges[-1] - len(cells))
        for panel, (start, stop) in zip(panels, pairwise(edges), strict=True):
            panel.append(JOINT.join(cells[start:stop]))
    parts = zip(panels, edges[:-1], strict=True)
    notes = (*grid.notes, f"{len(dated)} columns of dates, each for the numbers beside it")
    return [replace(grid, rows=rows, notes=notes, first_column=at) for rows, at in parts]


def _is_calendar(grid: Grid, column: int, first: int) -> bool:
    """Whole prices can pass for dates: such a column needs their name, or the first one's cells."""
    cells = grid.sample[column]
    is_named = any(map(names_dates, cells[:3]))
    if column == first or is_named or not is_bare_number(cells[len(cells) // 2]):
        return len(set(cells)) > 2
    return len(set(filter(looks_like_date, cells)) & set(grid.column(first))) > 2


def _repeats(grid: Grid, column: int) -> bool:
    dates = list(filter(looks_like_date, grid.column(column)))
    return len(set(dates)) < 0.9 * len(dates)
