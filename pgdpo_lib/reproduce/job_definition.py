"""The runs of the paper, each as a self-contained job with a fingerprint of all that decides it."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from pgdpo_lib.files import read_yaml

# These test the paper's claims but fill no cell, so published.csv does not name them.
_CLAIM_ONLY_RUNS = ("11_error_bound",)
# The longest notebooks start first, so that no core is left with one of them at the end.
_LONGEST_FIRST = ("12", "06", "08", "10", "09", "07", "11", "05")

_LIBRARY = Path(__file__).resolve().parents[1]
# No result of a run depends on these. A wheel also keeps its notebooks inside the package.
_UNUSED = {"deployment", "readers", "calibration", "reproduce", "notebooks", ".ipynb_checkpoints"}


@dataclass(frozen=True)
class Job:
    """One run. It refers to no file, so it can be sent to another machine."""

    name: str
    notebook: str
    parameters: str  # JSON
    library: str  # `library_fingerprint` of the code that it must run on
    fingerprint: str


@dataclass(frozen=True)
class Outcome:
    """What a job left behind. `error` is None if it succeeded."""

    error: str | None
    seconds: float = 0.0
    files: dict[str, bytes] = field(default_factory=dict)


def library_fingerprint(library: Path = _LIBRARY) -> str:
    """A digest of the library's source, without the parts that no run of the paper uses."""
    names = (path.relative_to(library) for path in library.rglob("*.py"))
    used = (name for name in names if _UNUSED.isdisjoint(name.parts))
    return _digest({name.as_posix(): (library / name).read_text("utf-8") for name in used})


def run_names(published: pd.DataFrame) -> list[str]:
    """Every run of the paper, longest first."""
    rank = {number: place for place, number in enumerate(_LONGEST_FIRST)}
    names = {*published["run"], *_CLAIM_ONLY_RUNS}
    return sorted(names, key=lambda name: (rank.get(name[:2], len(rank)), name))


def load_job(root: Path, name: str, library: str) -> Job:
    """Read `params/<name>.yaml` and the notebook whose name `name` starts with."""
    parameters = _read_parameters(root / "params" / f"{name}.yaml")
    path = _find_notebook(root / "notebooks", name)
    notebook = path.read_text(encoding="utf-8")
    try:
        cells = [cell for cell in json.loads(notebook)["cells"] if cell["cell_type"] == "code"]
        # Tags count because they tell papermill where to put the parameters.
        code = [["".join(cell["source"]), cell["metadata"].get("tags", [])] for cell in cells]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a valid notebook: {error!r}") from error
    return Job(name, notebook, parameters, library, _digest([parameters, code, library]))


def _read_parameters(path: Path) -> str:
    if not path.is_file():
        raise ValueError(f"{path} is missing")
    parameters = read_yaml(path) or {}
    if not isinstance(parameters, dict):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    return json.dumps(parameters, sort_keys=True, default=str)


def _find_notebook(notebooks: Path, name: str) -> Path:
    matches = [path for path in notebooks.glob("*.ipynb") if f"{name}_".startswith(f"{path.stem}_")]
    if not matches:
        raise ValueError(f"{notebooks} has no notebook for the run {name}")
    return max(matches, key=lambda path: len(path.stem))


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
