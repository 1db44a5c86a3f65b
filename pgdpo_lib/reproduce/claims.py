"""The paper's claims, read from `params/claims.yaml`, and how the runs' tests came out."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pgdpo_lib.checks import choice
from pgdpo_lib.notebook.published import CLAIM
from pgdpo_lib.reproduce.reasons import explanation, read_entries
from pgdpo_lib.reproduce.verdicts import FAILS, HOLDS, UNTESTED

KINDS = ("empirical", "theorem", "construction")
_TEXTS = ("claim", "section", "kind")


class Claim(NamedTuple):
    """A statement of the paper. `tests` gives the sentences that runs with such names record."""

    text: str
    section: str
    kind: str
    tests: Mapping[str, list[str]]
    reason: str  # why it fails, or has no test


class Tested(NamedTuple):
    """A claim, the rows of its tests, and the tests that have no row."""

    claim: Claim
    rows: pd.DataFrame
    lacking: list[tuple[str, str]]  # run and sentence

    @property
    def outcome(self) -> str:
        """One failed test refutes a claim, and it holds only once every test has been run."""
        if (self.rows["value"] != 1).any():
            return FAILS
        return UNTESTED if self.lacking or self.rows.empty else HOLDS

    @property
    def needs_reason(self) -> bool:
        """Whether it fails or has no test. One that only awaits a run needs none."""
        return self.outcome == FAILS or not self.claim.tests


def load_claims(path: Path) -> list[Claim]:
    """The claims in the file's order; none if there is no file."""
    return [_parse(entry, where) for where, entry in read_entries(path)]


def match_tests(
    claims: Sequence[Claim], results: pd.DataFrame, runs: Sequence[str]
) -> tuple[list[Tested], pd.DataFrame]:
    """Each claim with its tests among the `results` of `runs`, and the tests of no claim."""
    rows = results[results["table"] == CLAIM]
    keys = list(zip(rows["run"], rows["metric"], strict=True))
    tested, listed = [], set()
    for claim in claims:
        wanted = [
            (run, sentence)
            for pattern, sentences in claim.tests.items()
            for run in sorted(run for run in runs if fnmatchcase(run, pattern)) or [pattern]
            for sentence in sentences
        ]
        found = rows.loc[[key in wanted for key in keys]]
        tested.append(Tested(claim, found, [key for key in wanted if key not in keys]))
        listed.update(wanted)
    return tested, rows.loc[[key not in listed for key in keys]]


def _parse(entry: object, where: str) -> Claim:
    if not isinstance(entry, dict) or not all(isinstance(entry.get(key), str) for key in _TEXTS):
        raise ValueError(f'{where}: give claim, section and kind as text; quote a number, "5.2"')
    if unknown := [key for key in entry if key not in (*_TEXTS, "tests", "reason")]:
        advice = "use claim, section, kind, tests and reason"
        raise ValueError(f"{where}: unknown key {unknown[0]!r}; {advice}")
    choice(f"{where}: kind", entry["kind"], KINDS)
    tests = entry.get("tests") or {}
    if not isinstance(tests, dict) or not all(
        isinstance(sentences, list) and all(isinstance(text, str) for text in [run, *sentences])
        for run, sentences in tests.items()
    ):
        raise ValueError(f"{where}: tests must give a list of sentences for each pattern of runs")
    reason = explanation(entry["reason"], where) if "reason" in entry else ""
    return Claim(entry["claim"], entry["section"], entry["kind"], tests, reason)
