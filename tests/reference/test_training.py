import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import pgdpo_lib as pg
from pgdpo_lib import files
from pgdpo_lib.reference import objective, training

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


def gradient(model, actor, seed, direct):
    budget = model.steps, model.batch, np.random.default_rng(seed)
    parameters = list(actor.networks.requires_grad_().parameters())
    payoff = objective.mean_payoff(actor, model.domain, *budget, direct)
    return torch.cat([part.ravel() for part in torch.autograd.grad(payoff, parameters)]).numpy()


@pytest.mark.parametrize(
    "model",
    [
        pg.cap_model(20),
        pg.cap_model(3, gamma=0.5, horizon=20, cap=0.1),
        pg.no_short_model(3),
        pg.factor_model(20, cap=0.7),
        pg.multifactor_model(5, 1),
    ],
    ids=["cap", "long", "no short", "factor", "fast factor"],
)
@pytest.mark.parametrize("epochs", [0, 20])
def test_the_table_moves_the_gradient_by_a_percent_or_far_less_than_noise(model, epochs):
    actor = model.train(seed=0, epochs=epochs, learning_rate=1e-3)
    direct = gradient(model, actor, 1, direct=True)
    error = pg.nrmse(gradient(model, actor, 1, direct=False), direct)
    noise = pg.nrmse(gradient(model, actor, 2, direct=True), direct)
    assert 0 < error < noise and error < max(0.012, noise / 3)


def test_at_wealth_that_saturates_the_actor_the_table_still_trains_it_alike():
    model = replace(pg.cap_model(3), domain=pg.Domain((20, 100)), steps=8, batch=256)
    states = model.sample(64, seed=0)
    fresh, table, direct = (
        model.train(seed=0, epochs=epochs, direct=direct).control(states).weights
        for epochs, direct in ((0, False), (30, False), (30, True))
    )
    assert 0 < pg.rmse(table, direct) < pg.rmse(fresh, direct) / 10


def test_paths_that_outgrow_the_table_ask_the_actor(monkeypatch):
    monkeypatch.setattr(objective, "_HEADROOM", 0.3)  # most paths start beyond it
    model = pg.cap_model(3)
    actor = pg.Actor(model.problem, seed=0)
    assert 0 < pg.nrmse(*(gradient(model, actor, 1, direct) for direct in (False, True))) < 0.02


def test_training_uses_the_coefficients_of_a_markets_subclass():
    class Inverted(pg.Market):
        def coefficients(self, t, factors):
            plain = super().coefficients(t, factors)
            return plain._replace(excess_return=-plain.excess_return)

    problem = pg.Problem(Inverted(0.1, 0.04), pg.CRRA(2), 1.0)
    actor = pg.train(problem, seed=0, epochs=30, steps=2, batch=256, learning_rate=1e-3)
    assert actor.control(pg.States(0.0, 1.0)).weights[0, 0] < -0.3


@pytest.mark.parametrize("direct", [False, True])
def test_a_continued_run_equals_an_unbroken_one(empty_cache, direct):
    options = {"batch": 2048, "direct": direct}  # large enough for the table to be used
    weights(epochs=3, **options)
    continued, unbroken = (weights(epochs=6, cache=cache, **options) for cache in (True, False))
    np.testing.assert_array_equal(continued, unbroken)
    assert sorted(path.name for path in empty_cache.glob("*/*.npz")) == ["3.npz", "6.npz"]


def test_a_checkpoint_of_format_1_opens_and_goes_on_as_it_was_trained(empty_cache, monkeypatch):
    shutil.copytree(Path(__file__).with_name("checkpoint_format_1"), empty_cache)
    problem = pg.Problem(pg.Market(0.05, 0.04, 0.03), pg.CRRA(3), 1.0)
    unbroken = pg.train(problem, seed=0, epochs=5, direct=True, cache=False)
    epochs = []
    monkeypatch.setattr(
        training, "mean_payoff", lambda *a: epochs.append(1) or objective.mean_payoff(*a)
    )
    stored, continued = (pg.train(problem, seed=0, epochs=count) for count in (3, 5))
    assert len(epochs) == 2 and continued.history[:3] == stored.history
    np.testing.assert_allclose(continued.history, unbroken.history, rtol=1e-7)


def test_a_cached_run_is_not_trained_again(monkeypatch):
    first = weights(epochs=2)
    monkeypatch.setattr("pgdpo_lib.reference.training.mean_payoff", None)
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
    options += [{"domain": pg.Domain((1, 2))}, {"direct": True}]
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
