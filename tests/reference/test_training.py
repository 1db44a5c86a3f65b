from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import pgdpo_lib as pg
from pgdpo_lib import files

MODEL = pg.factor_model(2, cap=0.7)
STATES = MODEL.sample(16, seed=0)
SMALL = {"seed": 0, "steps": 3, "batch": 32}


def weights(problem=MODEL.problem, **options):
    return pg.train(problem, **SMALL | options).control(STATES).weights


def test_training_moves_towards_the_optimum():
    problem = pg.cap_model(2).problem
    states = pg.Domain().sample(problem, 32, seed=0)
    truth = pg.Merton(problem).control(states)
    before, after = (
        pg.train(problem, seed=0, epochs=epochs, steps=4, batch=256, learning_rate=1e-3).control(
            states
        )
        for epochs in (0, 60)
    )
    assert pg.rmse(after.weights, truth.weights) < pg.rmse(before.weights, truth.weights) / 2
    assert (
        pg.rmse(after.consumption, truth.consumption)
        < pg.rmse(before.consumption, truth.consumption) / 2
    )


def test_a_continued_run_equals_an_unbroken_one(empty_cache):
    weights(epochs=3)
    np.testing.assert_array_equal(weights(epochs=6), weights(epochs=6, cache=False))
    assert sorted(path.name for path in empty_cache.glob("*/*.npz")) == ["3.npz", "6.npz"]


def test_a_cached_run_is_not_trained_again(monkeypatch):
    first = weights(epochs=2)
    monkeypatch.setattr("pgdpo_lib.reference.training._mean_payoff", None)
    np.testing.assert_array_equal(weights(epochs=2), first)


def test_whatever_changes_training_changes_the_key(empty_cache):
    problems = [
        MODEL.problem,
        replace(MODEL.problem, utility=pg.CRRA(3)),
        replace(MODEL.problem, consumption=pg.Consumption(0.5)),
        replace(MODEL.problem, constraints=[pg.LongOnly()]),
        replace(MODEL.problem, discount=0.0),
        pg.factor_model(2, cap=0.7, market_seed=1).problem,
    ]
    options = [{"seed": 1}, {"steps": 2}, {"batch": 8}, {"learning_rate": 1e-3}]
    options += [{"domain": pg.Domain((1, 2))}]
    for problem in problems:
        weights(problem, epochs=1)
    for option in options:
        weights(epochs=1, **option)
    assert len(list(empty_cache.iterdir())) == len(problems) + len(options)


def test_a_damaged_checkpoint_is_reported_and_replaced(empty_cache):
    first = weights(epochs=2)
    (path,) = empty_cache.glob("*/2.npz")
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.warns(UserWarning, match="damaged"):
        np.testing.assert_array_equal(weights(epochs=2), first)


def test_an_interrupted_write_leaves_no_file(empty_cache, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(files.os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        weights(epochs=1)
    assert {path.name for path in empty_cache.glob("*/*")} <= {"lock"}


def test_two_runs_at_once_share_one_checkpoint(empty_cache):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: weights(epochs=5), range(2))
    np.testing.assert_array_equal(first, second)
    assert len(list(empty_cache.glob("*/*.npz"))) == 1
