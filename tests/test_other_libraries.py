"""The library among workers, devices and a QP solver that may fail."""

import pickle

import daqp
import numpy as np
import pytest
import torch

import pgdpo_lib as pg

MODEL = pg.factor_model(2, cap=0.7)
TRAINING = {"seed": 0, "steps": 2, "batch": 8, "epochs": 1}


def read_only(thing):
    """As joblib and Dask hand an object to a worker."""
    buffers = []
    data = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=map(bytes, buffers))


@pytest.mark.filterwarnings("error")
def test_everything_works_on_read_only_arrays():
    problem, states = MODEL.problem, MODEL.sample(3, seed=0)
    policy, at = pg.solve(problem), (states.t, states.wealth, states.factors)
    np.testing.assert_array_equal(read_only(policy).weights(*read_only(at)), policy.weights(*at))
    program = pg.QuadraticProgram(problem.market.covariance, problem.feasible, keep_warm=True)
    expected = program.solve([0.01, 0.5]).weights
    np.testing.assert_allclose(read_only(program).solve([0.01, 0.5]).weights, expected)
    given = read_only((problem, MODEL.train(**TRAINING), states))
    levels = pg.harvest_levels(*given, seed=0, steps=2, continuations=4, path="textbook")
    hamiltonian = read_only(pg.Hamiltonian(problem, states, levels, None))
    exact, near = pg.recover_qp(hamiltonian), pg.recover_barrier(hamiltonian, 1e-9)
    np.testing.assert_allclose(near.control.weights, exact.control.weights, atol=1e-3)


@pytest.mark.parametrize("limit", [pg.WeightBounds(upper=0.1), pg.VolatilityCap(1e-3)])
def test_an_error_survives_the_way_back_from_a_worker(limit):
    with pytest.raises(pg.InfeasibleError) as caught:
        pg.Problem(MODEL.problem.market, pg.CRRA(2), 1, constraints=[pg.FullyInvested(), limit])
    back = pickle.loads(pickle.dumps(caught.value))
    assert (str(back), back.conflict) == (str(caught.value), caught.value.conflict)


def test_a_device_object_shares_the_cache_with_its_name(empty_cache):
    first, second = (MODEL.train(**TRAINING, device=d) for d in ("cpu", torch.device("cpu")))
    assert first.history == second.history and len(list(empty_cache.iterdir())) == 1


def test_a_device_without_double_precision_is_refused_up_front(monkeypatch, empty_cache):
    def zeros(*size, dtype, device):
        if dtype == torch.float64:
            raise TypeError("as on Apple's GPUs")
        return torch.tensor([0.0])

    monkeypatch.setattr(torch, "zeros", zeros)
    with pytest.raises(ValueError, match="has no float64"):
        MODEL.train(**TRAINING)
    assert not empty_cache.exists()


@pytest.mark.parametrize("failing", ["update", "solve"])
def test_an_answer_that_daqp_disowns_is_solved_again(monkeypatch, failing):
    program = pg.QuadraticProgram(MODEL.problem.market.covariance, MODEL.problem.feasible)
    linear, models = [[0.01, 0.5], [-0.1, 0.01]], []
    expected = program.solve(linear).weights

    class Model(daqp.Model):
        def update(self, *arguments):
            return -1 if failing == "update" and self is models[0] else super().update(*arguments)

        def solve(self):
            point, cost, flag, info = super().solve()
            return point, cost, -4 if failing == "solve" else flag, info

    monkeypatch.setattr(daqp, "Model", lambda: models.append(Model()) or models[-1])
    repairs, repair = [], program._repair
    monkeypatch.setattr(program, "_repair", lambda *given: repairs.append(1) or repair(*given))
    np.testing.assert_allclose(program.solve(linear).weights, expected, atol=1e-12)
    assert len(repairs) == 2


def test_a_failed_search_for_the_least_volatility_is_not_taken_for_an_answer(monkeypatch):
    monkeypatch.setattr(daqp, "solve", lambda *_, **__: (np.zeros(2), 0.0, -4, {}))
    limits = [pg.FullyInvested(), pg.VolatilityCap(1e-3)]
    with pytest.raises(ValueError, match="daqp code -4"):
        pg.Problem(MODEL.problem.market, pg.CRRA(2), 1, constraints=limits)
