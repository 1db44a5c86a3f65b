"""A notebook's parameters and result files."""

import pandas as pd
import pytest

import pgdpo_lib as pg

DEFAULTS = (
    'n = 100\ngamma = 2.0\nsteps = None\nsizes = [1]\nflag = True\ndevice = "cpu"\noutput_dir = ""'
)


def start(injected, folder):
    namespace = {"In": ["", DEFAULTS, f"# Parameters\noutput_dir = {str(folder)!r}\n{injected}"]}
    exec("\n".join(namespace["In"]), namespace)
    return pg.Run("demo", namespace), namespace


@pytest.mark.parametrize(
    ("injected", "message"),
    [
        ("N = 100", "unknown parameter 'N'. Did you mean 'n'"),
        ("n = 0", "'n' must be a whole number"),
        ("n = 'ten'", "'n' must be a whole number"),
        ("n = 2.5", "'n' must be a whole number"),
        ("n = True", "'n' must be a whole number"),
        ("gamma = -1", "'gamma' must be greater than 0"),
        ("gamma = float('nan')", "'gamma' must be a finite"),
        ("steps = 0", "'steps'"),
        ("flag = 'perhaps'", "'flag'"),
        ("device = 'abacus'", "device 'abacus'"),
    ],
)
def test_a_bad_parameter_is_named(injected, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        start(injected, tmp_path)


def test_parameters_that_arrive_as_text_are_converted(tmp_path):
    _, namespace = start("gamma = '1e-3'\nflag = 'false'\nsizes = '[2, 3]'\nn = 1e3", tmp_path)
    assert [namespace[name] for name in ("gamma", "flag", "sizes", "n")] == [
        1e-3,
        False,
        [2, 3],
        1000,
    ]


def test_parameters_are_found_without_a_history_of_cells(tmp_path):
    run, namespace = start("", tmp_path)
    assert pg.Run("demo", namespace | {"In": [""], "pg": pg}).parameters == run.parameters


def test_runs_with_different_parameters_do_not_share_a_folder(tmp_path):
    assert start("n = 1", tmp_path)[0].folder != start("n = 2", tmp_path)[0].folder


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    run, _ = start("", tmp_path)
    run.save_table("t.csv", pd.DataFrame({"@b": [-1.0]}, index=pd.Index(["=a"], name="+c")))
    assert (run.folder / "t.csv").read_text("utf-8-sig").split() == ["'+c,'@b", "'=a,-1.0"]
