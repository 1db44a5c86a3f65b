"""Saving and loading where users really do it, and files that come back damaged."""

import datetime
import os
import stat
import warnings

import numpy as np
import pandas as pd
import pytest

import pgdpo_lib as pg
from pgdpo_lib import files
from pgdpo_lib.reference import checkpoints

TRAINING = {"seed": 0, "steps": 2, "batch": 8, "epochs": 2}
PROBLEM = pg.cap_model(2).problem


def solved(names):
    market = pg.Market(pd.Series([0.06, 0.05], names), 0.04 * np.eye(2))
    return pg.solve(pg.Problem(market, pg.CRRA(3), 1, constraints=[pg.LongOnly()]))


@pytest.fixture(scope="module")
def policy():
    return solved(["a", "b"])


@pytest.mark.parametrize(
    "names",
    [
        pd.MultiIndex.from_tuples([("US", 1), ("EU", 2)]),
        [0.5, 2.0],
        ["7", 7],
        pd.to_datetime(["2030-06-30", "2035-06-30"]),
        [datetime.date(2030, 6, 30), ("bond", "EU", 5)],
    ],
    ids=str,
)
def test_names_come_back_as_they_were_saved(tmp_path, names):
    policy = solved(names)
    policy.save(tmp_path / "policy.npz")
    for problem in (None, policy.problem):
        loaded = pg.Policy.load(tmp_path / "policy.npz", problem=problem)
        assert loaded.problem.market.assets == tuple(names)
        pd.testing.assert_frame_equal(loaded.weights(0, 1), policy.weights(0, 1))


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch, policy):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PGDPO_CACHE", "~/cache")
    monkeypatch.chdir(tmp_path)
    policy.save("~/policy.npz")
    pg.train(PROBLEM, **TRAINING)
    assert pg.Policy.load("~/policy.npz").weights(0, 1).equals(policy.weights(0, 1))
    assert (os.listdir(), sorted(os.listdir("home"))) == (["home"], ["cache", "policy.npz"])


def test_saving_keeps_permissions_and_links(tmp_path, policy):
    target, link = tmp_path / "target.npz", tmp_path / "link.npz"
    link.symlink_to(target.name)
    policy.save(link)  # the link still dangles
    target.chmod(0o640)
    policy.myopic().save(link)
    assert link.is_symlink() and not pg.Policy.load(target).hedges
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_wrong_byte_anywhere_gives_our_error_or_the_right_content(tmp_path):
    path, arrays = tmp_path / "stored.npz", {"first": np.arange(3.0), "last": np.arange(9000.0)}
    files.save_archive(path, "thing", 1, {"size": 3}, arrays)
    content = path.read_bytes()
    for at in [*range(1000), *range(len(content) - 300, len(content))]:
        for bit in (1, 8, 128):
            path.write_bytes(content[:at] + bytes([content[at] ^ bit]) + content[at + 1 :])
            try:
                header, found = files.load_archive(path, "thing", 1)
            except ValueError as error:
                assert "is damaged" in str(error)
            else:
                assert header["size"] == 3
                np.testing.assert_equal(found, arrays)


def test_a_checkpoint_that_lacks_an_array_is_trained_again(empty_cache):
    history = pg.train(PROBLEM, **TRAINING).history
    (path,) = empty_cache.glob("*/2.npz")
    files.save_archive(path, "pgdpo checkpoint", 1, {}, {"history": np.zeros(2)})
    with pytest.warns(UserWarning, match="training again"):
        assert pg.train(PROBLEM, **TRAINING).history == history


@pytest.mark.parametrize("fault", ["no folder", "full disk", "read-only"])
def test_training_goes_on_if_the_cache_cannot_be_written(empty_cache, monkeypatch, fault):
    def fail(*arguments):
        raise OSError(fault)

    history = pg.train(PROBLEM, **TRAINING, cache=fault == "read-only").history
    if fault == "no folder":
        empty_cache.write_text("a file")
    else:
        monkeypatch.setattr(
            checkpoints, "FileLock" if fault == "read-only" else "save_archive", fail
        )
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert pg.train(PROBLEM, **TRAINING).history == history
    assert ["cache cannot be written" in str(one.message) for one in caught] == [True]
