"""A notebook's parameters and result files."""

import io
import json
import re
import textwrap
from pathlib import Path

import matplotlib.figure
import pandas as pd
import pytest

import pgdpo_lib as pg
from pgdpo_lib.notebook.published import read_cells

IMPORTS = """
from typing import Annotated, Optional
from pgdpo_lib import Count, Device, Positive, Range, SampleSize
Share = Annotated[float, Range(at_least=0, below=1)]
Correlation = Annotated[float, Range(at_least=-1, at_most=1)]
"""
DECLARED = """
n: Count = 100
gamma: Positive = 3
drift: float = 0.0
share: Share = 0.5
rho: "Correlation" = 0
rollouts: SampleSize = 8
steps: Optional[Count] = None
patience: int | None = 5
sizes: list[Count] = [1]
flag: bool = True
options: dict = {}
device: Device = "cpu"
output_dir: str = ""
"""
UNDECLARED = """
n = 100
gamma = 3
drift = 0.0
steps = None
sizes = [1]
limits = ["LongOnly"]
flag = True
output_dir = ""
"""
BOTH = pytest.mark.parametrize("cell", [DECLARED, UNDECLARED], ids=["declared", "undeclared"])


def start(injected, folder, cell=DECLARED):
    cells = [IMPORTS, cell, f"# Parameters\noutput_dir = {str(folder)!r}\n{injected}"]
    exec("\n".join(cells), namespace := {"In": cells})
    return pg.Run("demo", namespace), namespace


@pytest.mark.parametrize(
    ("injected", "message"),
    [
        ("n = 0", "'n' must be at least 1"),
        ("n = 2.5", "'n' must be a whole number"),
        ("n = None", "'n' must be a whole number"),
        ("gamma = -1", "'gamma' must be greater than 0"),
        ("share = 1", "'share' must be below 1"),
        ("rho = 1.01", "'rho' must be at most 1"),
        ("rollouts = 2", "'rollouts' must be at least 4"),
        ("rollouts = 7", "'rollouts' must be even"),
        ("steps = 0", "'steps' must be at least 1"),
        ("sizes = [1, 0]", "'sizes' must be at least 1"),
        ("options = 3", "'options' must be a dict"),
        ("device = 'abacus'", "device 'abacus'"),
    ],
)
def test_a_parameter_outside_its_declaration_is_named(injected, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        start(injected, tmp_path)


@BOTH
@pytest.mark.parametrize(
    ("injected", "message"),
    [
        ("N = 100", "unknown parameter 'N'. Did you mean 'n'"),
        ("n = 'ten'", "'n' must be a .* number"),
        ("n = True", "'n' must be a .* number"),
        ("gamma = float('nan')", "'gamma' must be a finite"),
        ("sizes = []", "'sizes' must not be empty"),
        ("flag = 'perhaps'", "'flag' must be a bool"),
        ("output_dir = 2024.10", "'output_dir' must be text, not 2024.1.* -r"),
    ],
)
def test_a_parameter_of_the_wrong_kind_is_named(injected, message, cell, tmp_path):
    with pytest.raises(ValueError, match=message):
        start(injected, tmp_path, cell)


@BOTH
@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("gamma", 2.5, 2.5),
        ("gamma", "1e-3", 1e-3),
        ("drift", 0, 0.0),
        ("drift", -0.5, -0.5),
        ("n", 1e3, 1000),
        ("steps", 8.0, 8),
        ("steps", None, None),
        ("flag", "false", False),
        ("sizes", "[2, 3]", [2, 3]),
        ("sizes", 2, [2]),
    ],
)
def test_a_good_parameter_arrives_in_its_type(name, given, expected, cell, tmp_path):
    assert repr(start(f"{name} = {given!r}", tmp_path, cell)[1][name]) == repr(expected)


def test_a_cell_with_imports_and_expressions_is_checked_too(tmp_path):
    cell = "from pgdpo_lib import Natural\nn: Natural = 2**3  # N of them\noutput_dir = ''"
    assert start("n = 0", tmp_path, cell)[0].parameters["n"] == 0
    for injected, message in (("n = -1", "'n' must be at least 0"), ("N = 1", "Did you mean 'n'")):
        with pytest.raises(ValueError, match=message):
            start(injected, tmp_path, cell)


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    manual = (Path(pg.__file__).parent / "api.rst").read_text("utf-8")
    example = textwrap.dedent(re.search(r"code-block:: python\n((?:\n|   .*\n)+)", manual)[1])
    monkeypatch.setattr("pgdpo_lib.notebook.results.project_root", lambda: tmp_path)
    exec(example, namespace := {})
    assert repr(namespace["run"].parameters["gamma"]) == "3.0"


def test_an_optional_parameter_takes_none_whatever_its_default(tmp_path):
    assert start("patience = None", tmp_path)[1]["patience"] is None


def test_a_whole_number_as_text_is_taken_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="taken as '2024'"):
        assert start("output_dir = 2024", "")[0].folder.parent.name == "2024"


def test_results_of_format_1_read_as_those_of_today(tmp_path):
    stored = Path(__file__).with_name("run_format_1")
    old, rows = (
        json.loads((stored / "run.json").read_text()),
        read_cells(stored / "results.csv", "value"),
    )
    run, _ = start("", tmp_path)
    for *key, metric, value in rows.values:
        run.record(*key, **{metric: value})
    run.finish()
    assert (run.folder / "results.csv").read_text() == (stored / "results.csv").read_text()
    new = json.loads((run.folder / "run.json").read_text())
    assert new["format"] == old["format"] and new.keys() >= old.keys()


def test_parameters_are_found_without_a_history_of_cells(tmp_path):
    run, namespace = start("", tmp_path)
    assert pg.Run("demo", namespace | {"In": [""], "pg": pg}).parameters == run.parameters


def test_runs_with_different_parameters_do_not_share_a_folder(tmp_path):
    assert start("n = 1", tmp_path)[0].folder != start("n = 2", tmp_path)[0].folder


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    run, _ = start("", tmp_path)
    run.save_table("t.csv", pd.DataFrame({"@b": [-1.0]}, index=pd.Index(["=a"], name="+c")))
    assert (run.folder / "t.csv").read_text("utf-8-sig").split() == ["'+c,'@b", "'=a,-1.0"]


def test_a_run_on_an_updated_file_has_a_folder_of_its_own(tmp_path):
    data, folders = tmp_path / "my.csv", []
    for content in ("old", "new", "old"):
        data.write_text(content)
        cell = 'returns: str = ""\noutput_dir: str = ""'
        folders.append(start(f"returns = {str(data)!r}", tmp_path, cell)[0].folder)
    assert folders[0] == folders[2] != folders[1]


@pytest.mark.filterwarnings("error")
def test_every_name_gets_a_label_that_can_be_drawn(capsys):
    names = ["Nestlé", "贵州茅台", "トヨタ", "\U0010fffd", "ℊ", ("US", 1)]
    with matplotlib.rc_context({"font.family": ["DejaVu Serif"]}):
        labels, figure = pg.legible(names), matplotlib.figure.Figure()
        figure.add_subplot().barh(list(labels.values()), range(6))
        figure.savefig(io.BytesIO())
    assert [labels[name] for name in names[::3]] == ["Nestlé", "asset 4"]
    assert labels["ℊ"] == "ℊ"  # from another of matplotlib's own fonts
    assert "call it asset 4" in capsys.readouterr().out
