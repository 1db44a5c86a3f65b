"""Read a list of what is held."""

from contextlib import closing
from os import PathLike
from typing import IO, Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import listing, unique_names
from pgdpo_lib.readers.cells import load_grids
from pgdpo_lib.readers.reading import Reading
from pgdpo_lib.readers.spelling import decimal_mark, is_missing, is_number, parse_numbers


def read_holdings(
    path: str | PathLike[str] | IO[Any],
    *,
    sheet: int | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.Series:
    r"""The money in each asset, by name, from two columns or two rows. A header is optional.

    Args:
        path: a CSV file or a workbook, as in `read_returns`, like `sheet`, `encoding` and
            `decimal`.

    Example:
        >>> _ = Path("held.csv").write_text("Asset;Value\nStocks;€6.000,50\nCash;400\n", "utf-8")
        >>> pg.read_holdings("held.csv").to_dict()
        {'Stocks': 6000.5, 'Cash': 400.0}
    """
    with closing(load_grids(Reading(path, True, sheet=sheet, encoding=encoding))) as grids:
        grid = next(grids)
    rows = [list(map(str.strip, grid.cells(i))) for i in range(len(grid.rows))]
    if len(rows) > 1 and len(rows[0]) == 2 and not rows[0][0]:
        del rows[0]  # the header that pandas writes, with an empty corner
    rows = [filled for row in rows if (filled := list(filter(None, row)))]
    first = next((i for i, row in enumerate(rows) if len(row) > 1), None)  # below any title
    if first is not None and not (is_number(last := rows[first][-1]) or is_missing(last)):
        header, rows = rows[first], rows[first + 1 :]
        if len(rows) == 1 and len(rows[0]) == len(header) and all(map(is_number, rows[0])):
            rows = [list(pair) for pair in zip(header, rows[0], strict=True)]
    if odd := [row for row in rows or [["nothing"]] if len(row) != 2]:
        raise ValueError(f"holdings: each row must be a name and an amount, not: {listing(odd[0])}")
    names, cells = zip(*rows, strict=True)
    text = "\n".join(cells)
    amounts = parse_numbers(text, decimal or decimal_mark([text], grid.separator))
    for at in np.flatnonzero(~np.isfinite(amounts) | ["%" in cell for cell in cells])[:1]:
        raise ValueError(f"holdings: {names[at]} has {cells[at]!r}, which is no amount of money")
    return pd.Series(amounts, unique_names("holdings", names))
