"""The paper's measures of error and of local optimality."""

import numpy as np
import torch

from pgdpo_lib.checks import Array
from pgdpo_lib.model import Control
from pgdpo_lib.recovery.hamiltonian import Hamiltonian, recover_qp


def rmse(estimate: Array, target: Array) -> float:
    """The root mean square of `estimate` - `target`, over all states and coordinates."""
    return float(np.sqrt(np.mean((np.asarray(estimate) - np.asarray(target)) ** 2)))


def nrmse(estimate: Array, target: Array) -> float:
    """The `rmse` of an `estimate`, over the root mean square of the `target`."""
    return rmse(estimate, target) / rmse(target, np.zeros(()))


def kkt_portfolio(hamiltonian: Hamiltonian, weights: Array) -> Array:
    """The projected-gradient residual (S,) of `weights` (S, n) in the `hamiltonian`.

    The step is one over the largest eigenvalue of Q.
    """
    step = 1 / hamiltonian.eigenvalues[:, -1:]
    moved = hamiltonian.project(weights + step * hamiltonian.portfolio_gradient(weights))
    return np.abs((moved - weights) / step).max(1)


def kkt_consumption(hamiltonian: Hamiltonian, consumption: Array) -> Array:
    """The same residual (S,) of `consumption` (S,) in the `hamiltonian`, for a step of -1 / U''."""
    derivatives = hamiltonian.problem.utility.derivatives(torch.as_tensor(consumption))
    marginal, curvature = (value.numpy() for value in derivatives)
    lower, upper = (-curvature * (bound - consumption) for bound in hamiltonian.consumption_bounds)
    return np.abs((marginal - hamiltonian.lambda_x).clip(lower, upper))


def diagnose(
    hamiltonian: Hamiltonian,
    control: Control,
    *,
    truth: Control | None = None,
    baseline: Control | None = None,
) -> dict[str, float]:
    """The paper's measures of an action, as means over the states, by name.

    `kkt_portfolio`, `kkt_consumption` and `gap_to_qp` need no more than the first two arguments.

    Args:
        hamiltonian: H at S states.
        control: the action to judge.
        truth: the best action, which adds `u_rmse` and `c_rmse`.
        baseline: another action, which adds the `gain` in H over it.
    """
    consumes, value = hamiltonian.problem.consumption, hamiltonian(control)
    metrics: dict[str, Array | float] = {}
    if truth is not None:
        metrics["u_rmse"] = rmse(control.weights, truth.weights)
        if consumes:
            metrics["c_rmse"] = rmse(control.consumption, truth.consumption)
    metrics["kkt_portfolio"] = kkt_portfolio(hamiltonian, control.weights)
    if consumes:
        metrics["kkt_consumption"] = kkt_consumption(hamiltonian, control.consumption)
    if baseline is not None:
        metrics["gain"] = value - hamiltonian(baseline)
    metrics["gap_to_qp"] = hamiltonian(recover_qp(hamiltonian).control) - value
    return {name: float(np.mean(values)) for name, values in metrics.items()}
