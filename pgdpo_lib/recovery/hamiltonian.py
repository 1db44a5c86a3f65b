"""The generalized Hamiltonian at a batch of states, and its exact maximiser."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.adjoints.levels import Levels
from pgdpo_lib.adjoints.shift import Shift
from pgdpo_lib.checks import Array, OwnsArrays, floats
from pgdpo_lib.model import Control, Problem, States, coefficients_at, require_the_papers_model
from pgdpo_lib.recovery.qp import QuadraticProgram, Solution


class Hamiltonian(OwnsArrays):
    """H(pi, C) = g'pi - pi'Q pi / 2 + U(C) - lambda^X C, up to terms free of the control.

    `linear` (S, n) is g = x [lambda^X alpha + v zeta' + Sigma_RY P^YX], and Q is `curvature`
    = -x^2 P^XX (S,) times `covariance`, (n, n) or (S, n, n). Call it on a `Control` to get H, (S,).

    Args:
        problem: without income or mortality.
        states: S states.
        levels: the adjoints there.
        shift: a `Shift`, zeta itself (S, n + k), or None for zeta = 0.
    """

    def __init__(
        self, problem: Problem, states: States, levels: Levels, shift: Shift | Array | None
    ) -> None:
        require_the_papers_model(problem, "the Hamiltonian")
        states.time_left(problem)
        if len(levels.lambda_x) != len(states):
            raise ValueError(f"levels are for {len(levels.lambda_x)} states, not {len(states)}")
        if (flat := ~(levels.p_xx < 0)).any():
            i = int(flat.argmax())
            cause = f"P^XX = {levels.p_xx[i]:.3g} is not negative at {states.describe(i)}"
            raise ValueError(f"{cause}, so the Hamiltonian is not concave in the weights")
        _, alpha, v, _, sigma_y = (part.numpy() for part in coefficients_at(problem.market, states))
        zeta = shift.zeta if isinstance(shift, Shift) else 0.0 if shift is None else shift
        brownian = zeta + (levels.p_xy[:, None] @ sigma_y)[:, 0]  # v times it adds both terms
        premium = levels.lambda_x[:, None] * alpha + (brownian[:, None] @ v.mT)[:, 0]
        self.problem, self.states, self.lambda_x = problem, states, levels.lambda_x
        self.linear = floats("the linear term", states.wealth[:, None] * premium)
        self.curvature = -(states.wealth**2) * levels.p_xx
        self.covariance = v @ v.mT

    def __call__(self, control: Control) -> Array:
        """H at each state."""
        return self.differentiable(*map(torch.tensor, control)).numpy()

    def differentiable(self, weights: Tensor, consumption: Tensor) -> Tensor:
        """The same on tensors, for autograd."""
        parts = self.linear, self.curvature, self.covariance, self.lambda_x
        linear, curvature, covariance, price = map(torch.as_tensor, parts)
        risk = (weights[:, None] @ covariance)[:, 0]
        value = ((linear - curvature[:, None] * risk / 2) * weights).sum(1)
        if self.problem.consumption:
            return value + self.problem.utility(consumption) - price * consumption
        return value

    def portfolio_gradient(self, weights: Array) -> Array:
        """g - Q pi, (S, n)."""
        return self.linear - self.curvature[:, None] * (weights[:, None] @ self.covariance)[:, 0]

    @property
    def consumption_bounds(self) -> tuple[Array, Array]:
        """The least and the most that may be consumed at each state."""
        lower, upper = self.problem.consumption.rates if self.problem.consumption else (0.0, 0.0)
        return lower * self.states.wealth, upper * self.states.wealth

    @property
    def eigenvalues(self) -> Array:
        """Those of Q at each state, (S, n), in rising order."""
        return self.curvature[:, None] * np.linalg.eigvalsh(self.covariance)

    def project(self, weights: Array) -> Array:
        """The nearest feasible weights."""
        feasible = self.problem.portfolio_limits("the Euclidean projection")
        if feasible.caps:
            kind = feasible.caps[0].kind
            raise ValueError(f"constraints: the Euclidean projection cannot take {kind}")
        identity = np.eye(self.problem.market.n)
        return QuadraticProgram(identity, feasible).solve(weights).weights


@dataclass(frozen=True, eq=False)
class Recovery:
    """The exact maximiser of a Hamiltonian at S states.

    Args:
        control: its weights and consumption.
        multipliers: (S, m), one for each of `problem.feasible.labels`.
        residual: (S,), of the KKT conditions.
    """

    control: Control
    multipliers: Array
    residual: Array


def recover_qp(hamiltonian: Hamiltonian) -> Recovery:
    """QP-PGDPO: maximise the `hamiltonian`, by an exact QP for the weights and clipping for C.

    Example:
        Algorithm 1, from a reference that holds a tenth in each asset:

        >>> rule = pg.Rule(problem, lambda time_left, x, y: x.new_full((len(x), 2), 0.1))
        >>> states = pg.States(t=9, wealth=1)
        >>> levels = pg.harvest_levels(problem, rule, states, seed=0)
        >>> shift = pg.estimate_shift(problem, rule, states, levels, seed=0)
        >>> pg.recover_qp(pg.Hamiltonian(problem, states, levels, shift)).control.weights.round(2)
        array([[0.25, 0.2 ]])
    """
    feasible = hamiltonian.problem.portfolio_limits("the QP")
    curvature = hamiltonian.curvature[:, None]
    linear = hamiltonian.linear / curvature  # which leaves Sigma as the Hessian at every state
    if hamiltonian.covariance.ndim == 2:
        solution = QuadraticProgram(hamiltonian.covariance, feasible).solve(linear)
    else:
        programs = (QuadraticProgram(covariance, feasible) for covariance in hamiltonian.covariance)
        each = map(QuadraticProgram.solve, programs, linear)
        solution = Solution(*map(np.concatenate, zip(*each, strict=True)))
    control = Control(solution.weights, clip_consumption(hamiltonian))
    return Recovery(control, solution.multipliers * curvature, solution.residual)


def clip_consumption(hamiltonian: Hamiltonian) -> Array:
    """The root of U'(C) = lambda^X, moved into the allowed interval."""
    if not hamiltonian.problem.consumption:
        return np.zeros(len(hamiltonian.states))
    lower, upper = hamiltonian.consumption_bounds
    if (unbounded := (hamiltonian.lambda_x <= 0) & np.isinf(upper)).any():
        state = hamiltonian.states.describe(int(unbounded.argmax()))
        raise ValueError(f"lambda^X is not positive at {state}, and consumption has no cap")
    price = torch.as_tensor(hamiltonian.lambda_x)
    return hamiltonian.problem.utility.inverse_marginal(price).numpy().clip(lower, upper)
