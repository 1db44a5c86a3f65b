"""The cells of a pandas table, or of a Stata or Parquet file, as a workbook would hold them."""

import io
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from pgdpo_lib.readers.cells.grid import JOINT, Grid, check_shape, check_size
from pgdpo_lib.readers.cells.sheet_server import cell_text
from pgdpo_lib.readers.spelling import looks_like_date

STORED = re.compile(rb"PAR1|<stata_dta>|[f-s][\x01\x02]\x01")  # Parquet, new Stata and old Stata
_NO_NAME = re.compile(r"Unnamed: \d+(_level_\d+)?")  # what pandas calls an empty cell of a header


def frame_grid(table: pd.DataFrame | pd.Series) -> Grid:
    """The index comes first, unless it only counts the rows."""
    if isinstance(table, pd.Series):
        table = table.to_frame("asset" if table.name is None else table.name)
    check_shape(*table.shape)
    index = table.index.end_time if isinstance(table.index, pd.PeriodIndex) else table.index
    is_unnamed = index.name is None and index.dtype.kind in "iu"
    is_count = is_unnamed and not all(looks_like_date(str(label)) for label in index)
    labels = [] if is_count else [index.get_level_values(at) for at in range(index.nlevels)]
    *upper, lower = (table.columns.get_level_values(at) for at in range(table.columns.nlevels))
    rows = [[None] * len(labels) + [*row] for row in upper] + [[*(x.name for x in labels), *lower]]
    header = [_NO_NAME.sub("", _joined(row)) for row in rows]
    body = zip(*labels, *(column for _, column in table.items()), strict=True)
    return Grid([*header, *map(_joined, body)])


def stored_frame(content: bytes) -> pd.DataFrame:
    """The table in a file that starts like `STORED`."""
    try:
        if not content.startswith(b"PAR1"):
            return pd.read_stata(io.BytesIO(content))
        from pyarrow.parquet import ParquetFile

        facts = (file := ParquetFile(io.BytesIO(content))).metadata
        groups = map(facts.row_group, range(facts.num_row_groups))
        check_shape(facts.num_rows, facts.num_columns)
        check_size(sum(group.total_byte_size for group in groups), "bytes", " unpacked")
        return file.read().to_pandas()
    except ImportError:
        raise ValueError("this is a Parquet file: pip install pyarrow to read it") from None
    except Exception as error:  # a wrong byte raises whatever the part that it hits leads to
        raise ValueError(f"this Stata or Parquet file cannot be read: {error}") from error


def _joined(cells: Iterable[Any]) -> str:
    return JOINT.join("" if pd.isna(cell) is True else cell_text(cell) for cell in cells)
