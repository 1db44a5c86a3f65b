"""Keep with a table what was decided in reading it, and tell that in words."""

import warnings

import pandas as pd

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.dated_table import Table
from pgdpo_lib.readers.errors import DataWarning


def describe_reading(frame: pd.DataFrame | pd.Series) -> str:
    """Say what `read_returns` or `read_series` decided about the file behind `frame`."""
    reading = frame.attrs.get("reading")
    if reading is None:
        raise ValueError("frame did not come from read_returns or read_series")
    source = reading["file"] + (f", sheet {reading['sheet']!r}" if reading["sheet"] else "")
    if len(titles := reading["tables"]) > 1:
        title = titles[reading["table"]]
        source += f", table={reading['table']} of {len(titles)}" + (
            f" ({title!r})" if title else ""
        )
    scaled = reading.get("percent_columns", [])
    fields = f" ({', '.join(reading['fields'])})" if reading["fields"] else ""
    if reading["kind"] == "prices":
        what = f"prices{fields}, turned into simple returns"
    elif len(scaled) == reading["columns"]:
        what = f"{reading['kind']}{fields} in percent, divided by 100"
    else:
        what = f"{reading['kind']}{fields} "
        what += "in decimals" if reading["kind"] == "returns" else "as they stand"
        what += f" ({listing(scaled)} in percent, divided by 100)" if scaled else ""
    details = [f"{reading['missing']:,} values missing"] if reading["missing"] else []
    if reading["dayfirst"] is not None:
        details.append(f"dates with the {'day' if reading['dayfirst'] else 'month'} first")
    if reading["decimal"] == ",":
        details.append("decimal commas")
    if reading["undated_rows"]:
        details.append(f"undated rows left out: {listing(reading['undated_rows'])}")
    details += reading.get("notes", []) + reading["warnings"]
    size = f"{reading['rows']:,} x {reading['columns']:,}, {reading['first']} to {reading['last']}"
    return (
        f"Read {source} as {reading['frequency']} {what}. "
        f"{'; '.join([f'The table is {size}', *details])}."
    )


def reported(frame: pd.DataFrame, found: Table, **decisions: object) -> pd.DataFrame:
    reading = found.reading
    if empty := list(frame.columns[frame.isna().all()]):
        reading.warnings.append(f"no values in any of the {len(frame)} rows of {listing(empty)}")
    for message in reading.warnings:
        warnings.warn(f"{found.source['file']}: {message}", DataWarning, stacklevel=3)
    frame.attrs["reading"] = {
        **found.source,
        "fields": reading.fields,
        "notes": reading.notes,
        "cash_peaks": frame.max()[frame.min() > -0.005].to_dict(),  # shows a rate scaled since
        "warnings": reading.warnings,
        **decisions,
        "rows": len(frame),
        "columns": frame.shape[1],
        "first": f"{frame.index[0]:%Y-%m-%d}",
        "last": f"{frame.index[-1]:%Y-%m-%d}",
        "missing": int(frame.isna().to_numpy().sum()),
    }
    return frame
