"""Explanations for the cells that differ from the paper, read from `params/reasons.yaml`."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from pgdpo_lib.files import read_yaml
from pgdpo_lib.notebook.published import KEY


@dataclass(frozen=True)
class Reason:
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
    entries = (path.exists() and read_yaml(path)) or []
    if not isinstance(entries, list):
        raise ValueError(f"{path} must hold a list of entries")
    return [_parse(entry, f"{path}, entry {number}") for number, entry in enumerate(entries, 1)]


def _parse(entry: object, where: str) -> Reason:
    if not isinstance(entry, dict) or not isinstance(entry.get("reason"), str):
        raise ValueError(f"{where}: give the explanation as text under `reason`")
    patterns = {}
    for column, given in entry.items():
        if column == "reason":
            continue
        if column not in KEY:
            raise ValueError(f"{where}: unknown key {column!r}; use {', '.join(KEY)} and reason")
        patterns[column] = given if isinstance(given, list) else [given]
        if not all(isinstance(pattern, str) for pattern in patterns[column]):
            raise ValueError(f"{where}: {column} must be a pattern or a list of patterns")
    if not patterns:
        raise ValueError(f"{where}: name the cells it explains by one of {', '.join(KEY)}")
    return Reason(patterns, " ".join(entry["reason"].split()))
