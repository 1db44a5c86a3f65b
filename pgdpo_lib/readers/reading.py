"""The record of one reading: its options, what was decided, and what the user is told."""

import tomllib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pgdpo_lib.checks import listing

VOCABULARY = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))


class AmbiguousDataError(ValueError):
    """The data can be read in two ways. The message names the argument that settles it."""


class DataWarning(UserWarning):
    """Something was left out or assumed, and the result may not be the one that was meant."""


def warn_of(messages: Iterable[str], stacklevel: int = 2) -> None:
    """Raise a `DataWarning` for each; `stacklevel` counts from the caller."""
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=stacklevel + 1)


@dataclass
class Reading:
    """The options that bear on finding the numbers, and what each step then decides."""

    source: Any  # a `Path`, an open file or a pandas table
    of_assets: bool  # rates and predictors may lie in order, or rise evenly, and still be wanted
    wanted: list[str] | None = None
    field: str | None = None
    table: int | str | None = None
    sheet: int | str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.source, str | PathLike):
            self.source = Path(self.source).expanduser()
        name = "table" if isinstance(self.source, pd.Series | pd.DataFrame) else self.source
        name = getattr(name, "name", name)
        self.file = Path(name if isinstance(name, str) else "file")  # only to name things by
        self.fields: list[str] = []  # those read, where an asset has several
        self.are_closes = False
        self.facts: dict[str, Any] = {"file": self.file.name}  # for `describe_reading`
        self.notes: list[str] = []  # which it repeats
        self.warnings: list[str] = []  # which are also raised

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Raise the warnings, and keep the record with the result."""
        if empty := list(frame.columns[frame.isna().all()]):
            self.warnings.append(f"no values in any of the {len(frame)} rows of {listing(empty)}")
        warn_of((f"{self.file.name}: {message}" for message in self.warnings), stacklevel=3)
        frame.attrs["reading"] = self.facts | {
            "fields": self.fields,
            "notes": self.notes,
            "warnings": self.warnings,
            "cash_peaks": frame.max()[frame.min() > -0.005].to_dict(),  # shows a rate scaled since
            "rows": len(frame),
            "columns": frame.shape[1],
            "first": f"{frame.index[0]:%Y-%m-%d}",
            "last": f"{frame.index[-1]:%Y-%m-%d}",
            "missing": int(frame.isna().to_numpy().sum()),
        }
        return frame


def describe_reading(frame: pd.DataFrame | pd.Series) -> str:
    """Say what `read_returns` or `read_series` decided about the source of `frame`.

    That includes the rows that were left out, and which column each result came from, unless the
    results are simply the columns of a header of one row.
    """
    if (reading := frame.attrs.get("reading")) is None:
        raise ValueError("frame did not come from read_returns or read_series")
    from jinja2 import Template  # slow to import, and reading does not need it

    text = Path(__file__).with_name("description.txt.jinja").read_text("utf-8")
    return Template(text).render(reading, listing=listing)
