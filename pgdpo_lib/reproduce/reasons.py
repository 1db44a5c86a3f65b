"""Explanations for the cells that differ from the paper, read from `params/reasons.yaml`.

An explanation quotes a result as `{{table, case, method, metric}}`, with a format as a fifth part
if it needs one. The report fills that in, so no figure can go stale.
"""

import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pgdpo_lib.files import read_yaml
from pgdpo_lib.notebook.published import KEY, format_value

FIGURE = re.compile(r"\{\{([^{}]*)\}\}")
NO_FIGURE = "[no result]"


class Reason(NamedTuple):
    """An explanation, and for some columns of `KEY` the wildcard patterns that it covers."""

    patterns: Mapping[str, list[str]]
    text: str

    def covers(self, cell: Mapping[str, str]) -> bool:
        return all(
            any(fnmatchcase(cell[column], pattern) for pattern in patterns)
            for column, patterns in self.patterns.items()
        )


def load_reasons(path: Path) -> list[Reason]:
    """The reasons in the file's order; none if there is no file."""
    return [_parse(entry, where) for where, entry in read_entries(path)]


def read_entries(path: Path) -> Iterator[tuple[str, object]]:
    """Where each entry of a YAML list stands, and the entry."""
    entries = (path.exists() and read_yaml(path)) or []
    if not isinstance(entries, list):
        raise ValueError(f"{path} must hold a list of entries")
    return ((f"{path}, entry {number}", entry) for number, entry in enumerate(entries, 1))


def explanation(text: object, where: str) -> str:
    """The text on one line, if each figure in it is well formed."""
    if not isinstance(text, str):
        raise ValueError(f"{where}: give the explanation as text under `reason`")
    text = " ".join(text.split())
    for figure in FIGURE.finditer(text):
        try:
            format(1.0, _cell_and_format(figure)[1])
        except ValueError:
            form = "a table, case, method and metric, and may end with a format such as .1f"
            raise ValueError(f"{where}: {figure[0]} must name {form}") from None
    return text


def with_figures(text: str, results: pd.DataFrame) -> str:
    """The explanation with the results that it quotes, or `NO_FIGURE` where there is none."""

    def fill(figure: re.Match[str]) -> str:
        cell, style = _cell_and_format(figure)
        values = results.loc[(results[KEY] == cell).all(axis=1), "value"]
        if len(values) != 1:
            return NO_FIGURE
        return format(values.item(), style) if style else format_value(values.item(), cell[-1])

    return FIGURE.sub(fill, text)


def _cell_and_format(figure: re.Match[str]) -> tuple[list[str], str]:
    table, case, method, metric, *style = (part.strip() for part in figure[1].split(",", 4))
    return [table, case, method, metric], "".join(style)


def _parse(entry: object, where: str) -> Reason:
    fields = entry if isinstance(entry, dict) else {}
    text, patterns = explanation(fields.get("reason"), where), {}
    for column, given in ((key, value) for key, value in fields.items() if key != "reason"):
        if column not in KEY:
            raise ValueError(f"{where}: unknown key {column!r}; use {', '.join(KEY)} and reason")
        patterns[column] = given if isinstance(given, list) else [given]
        if not all(isinstance(pattern, str) for pattern in patterns[column]):
            raise ValueError(f"{where}: {column} must be a pattern or a list of patterns")
    if not patterns:
        raise ValueError(f"{where}: name the cells it explains by one of {', '.join(KEY)}")
    return Reason(patterns, text)
