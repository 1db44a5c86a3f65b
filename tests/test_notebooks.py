"""The notebooks as files and as commands. nbval checks what they compute."""

import ast
import json
import re
from pathlib import Path

import jupytext
import numpy as np
import pandas as pd
import papermill
import pytest
from exercises import exercises

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "notebooks").glob("*.py"))


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_each_pair_agrees_and_is_executed(source):
    script, notebook = jupytext.read(source), jupytext.read(source.with_suffix(".ipynb"))
    cells = [
        [(c.cell_type, c.source, c.metadata.get("tags")) for c in nb.cells]
        for nb in (script, notebook)
    ]
    assert cells[0] == cells[1]
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert code[1].metadata.tags == ["parameters"]
    assert notebook.metadata.kernelspec.name == "python3"
    outputs = [output for cell in code for output in cell.outputs]
    assert not [output for output in outputs if output.output_type == "error"]
    text = "\n".join(o.get("text") or o.data.get("text/plain", "") for o in outputs)
    assert not re.search(r"(^|\s)/\w+/|%\||at 0x", text), "a path, progress bar or address"


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_each_parameter_is_declared_so_that_papermill_sees_it(source):
    (cell,) = [c for c in jupytext.read(source).cells if "parameters" in c.metadata.get("tags", [])]
    seen = papermill.inspect_notebook(source.with_suffix(".ipynb"))
    assert list(seen) == [line.target.id for line in ast.parse(cell.source).body]
    assert "None" not in [parameter["inferred_type_name"] for parameter in seen.values()]


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_each_exercise_has_a_folded_answer(source):
    cells = exercises(jupytext.read(source))
    assert len(cells) >= 2
    for number, cell in enumerate(cells, 1):
        form = rf"\*\*{number}\.\*\* .+\n\n<details>\n<summary>Answer</summary>\n\n.+\n\n</details>"
        assert re.fullmatch(form, cell, re.S), f"exercise {number}"


def execute(name, folder, **parameters):
    parameters["output_dir"] = "results"
    papermill.execute_notebook(
        ROOT / "notebooks" / name, folder / "out.ipynb", parameters, cwd=folder, progress_bar=False
    )
    (results,) = folder.glob("results/*/results.csv")
    return results


@pytest.mark.slow
def test_papermill_runs_the_main_notebook_from_another_folder(tmp_path):
    results = execute("05_cap.ipynb", tmp_path, n=1, gamma=1, cap=0.3, epochs=2, states=8)
    values = pd.read_csv(results).set_index(["method", "metric"])["value"]
    assert values["QP-PGDPO", "c_rmse"] < 1e-12 < values["DPO", "c_rmse"]  # the cap always binds
    assert json.loads(results.with_name("run.json").read_text())["parameters"]["cap"] == 0.3
    with pytest.raises(papermill.PapermillExecutionError, match="unknown parameter 'N'"):
        execute("05_cap.ipynb", tmp_path, N=100)


@pytest.fixture
def own_file(tmp_path):
    draws = np.random.default_rng(0).normal(0.008, 0.05, (240, 3))
    dates = pd.date_range("2000-01-31", periods=240, freq="ME", name="Date")
    pd.DataFrame(draws, dates, ["=1+1", r"$\b$", "<b>_日経"]).to_csv(tmp_path / "my.csv")


@pytest.mark.slow
def test_papermill_takes_a_file_of_returns_with_awkward_names(tmp_path, own_file):
    rates = pd.Series(0.25, pd.date_range("1999-12-31", periods=241, freq="ME"), name="Bills")
    rates.to_csv(tmp_path / "rates.csv")
    files = {"returns": "my.csv", "rates": "rates.csv", "rate_reading": {"units": "percent"}}
    options = {"calibration": {"rate_per": "period"}, "paths": 64, "horizon": 2}
    results = execute("16_your_market.ipynb", tmp_path, **files, **options)
    shown = (tmp_path / "out.ipynb").read_text("utf-8")
    assert "Risk-free rate 3.00%" in shown and "missing from font" not in shown
    assert "holdout" in results.read_text()
    weights = pd.read_csv(results.with_name("weights.csv"), index_col=0)["weight"]
    assert list(weights.index) == ["'=1+1", r"$\b$", "<b>_日経"]
    assert weights.between(0, 0.3).all() and weights.sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize("holdings", ["held.csv", '{"=1+1": 9000, "Cash": 1000}'])
def test_papermill_lists_the_trades_from_holdings_in_money(tmp_path, own_file, holdings):
    (tmp_path / "held.csv").write_text("Asset;Value\n=1+1;9.000,00\nCash;1000\n")
    options = {"returns": "my.csv", "costs": 0.01, "holdings": holdings, "paths": 16, "horizon": 1}
    results = execute("16_your_market.ipynb", tmp_path, **options)
    trades = pd.read_csv(results.with_name("trades.csv"), index_col=0)
    left = 10_000 - 0.01 * trades["trade"].abs().sum()
    assert trades.loc["'=1+1", "action"] == "sell" and trades.loc["'=1+1", "held"] == 9000
    assert trades["after"].max() <= 0.3 * left + 0.01


def test_the_example_in_the_readme_runs(tmp_path, own_file, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    monkeypatch.chdir(tmp_path)
    exec(example, namespace := {})
    weights = namespace["weights"]
    assert (
        weights.shape == (1, 3)
        and weights.min(axis=None) >= 0
        and 0 < weights.sum(axis=None) <= 1 + 1e-12
    )
