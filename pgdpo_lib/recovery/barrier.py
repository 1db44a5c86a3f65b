"""B-PGDPO: the log-barrier decoder, for portfolio and consumption jointly."""

import warnings
from dataclasses import dataclass

import numpy as np
import torch
from scipy import linalg
from torch import Tensor
from torch.nn.functional import pad

from pgdpo_lib.checks import Array, choice, number, whole
from pgdpo_lib.model import Control, Smooth
from pgdpo_lib.progress import progress
from pgdpo_lib.recovery.hamiltonian import Hamiltonian
from pgdpo_lib.recovery.newton import SOLVERS, BarrierProblem

_SHRINK = 10.0  # of eps, from one point of the central path to the next


@dataclass(frozen=True, eq=False)
class BarrierRecovery:
    """The point of the central path at each of S states, and how its Newton iteration ended.

    Args:
        control: its weights and consumption.
        converged: (S,), boolean.
        iterations: (S,), Newton steps taken.
        decrement: (S,), the last squared Newton decrement.
    """

    control: Control
    converged: Array
    iterations: Array
    decrement: Array


def recover_barrier(
    hamiltonian: Hamiltonian,
    eps: float = 3e-6,
    *,
    tolerance: float | None = None,
    max_iterations: int = 120,
    solver: str = "dense",
) -> BarrierRecovery:
    """B-PGDPO: maximise H + eps sum(log slack), along the central path from a phase-I point.

    It takes every limit but `Leverage` and those that move, and needs a set with an interior.

    Args:
        hamiltonian: H at S states.
        eps: the barrier's strength, in the units of H.
        tolerance: on half the squared Newton decrement. By default the paper's 1e-8, or
            eps / 10,000 if that is less.
        max_iterations: Newton steps at a state, after which it warns.
        solver: "dense" or "cg", for Newton's equations.
    """
    eps, max_iterations = number("eps", eps, above=0), whole("max_iterations", max_iterations)
    tolerance = min(1e-8, eps / 1e4) if tolerance is None else tolerance
    number("tolerance", tolerance, above=0)
    choice("solver", solver, SOLVERS)
    stage = _Stage(hamiltonian)
    z = stage.interior_start(solver)
    # Start with a barrier as strong as the Hamiltonian, whose scale is -x^2 P: with a weaker one,
    # Newton's method runs into a curved boundary and creeps along it.
    level = torch.from_numpy(hamiltonian.curvature).clamp(min=eps)
    taken = torch.zeros(len(z), dtype=torch.long)
    stages = int(np.ceil(np.log(level.max().item() / eps) / np.log(_SHRINK)))
    for _ in progress(range(stages), "barrier"):
        z, _, steps = stage.problem.maximise(z, level, level / 20, max_iterations - taken, solver)
        taken, level = taken + steps, (level / _SHRINK).clamp(min=eps)
    final, stop = torch.full_like(level, eps), torch.full_like(level, tolerance)
    z, decrement, steps = stage.problem.maximise(z, final, stop, max_iterations - taken, solver)
    converged = (decrement / 2 < tolerance).numpy()
    if not converged.all():
        first = hamiltonian.states.describe(int(converged.argmin()))
        where = f"{(~converged).sum()} of {len(z)} states, the first being {first}"
        warnings.warn(f"the barrier solve has not converged at {where}", stacklevel=2)
    control = Control(*(part.numpy() for part in stage.control(z)))
    return BarrierRecovery(control, converged, (taken + steps).numpy(), decrement.numpy())


class _Stage:
    """The stage problem in coordinates z that eliminate the equalities; C / X comes last."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        problem, states = hamiltonian.problem, hamiltonian.states
        feasible = problem.feasible.fixed("the barrier")
        if feasible.leverage:
            raise ValueError("constraints: Leverage is not smooth; use the QP, which is exact")
        self._hamiltonian, self._consumes = hamiltonian, problem.consumption is not None
        self._state = [torch.from_numpy(part) for part in (states.t, states.wealth, states.factors)]
        self._smooth = [limit for limit in problem.constraints if isinstance(limit, Smooth)]
        origin, free = feasible.interior_point(), feasible.free_directions()
        matrix = feasible.matrix[~feasible.equality] @ free
        bound = (feasible.bound - feasible.matrix @ origin)[~feasible.equality]
        start = np.zeros(free.shape[1])
        if problem.consumption:
            lower, upper = problem.consumption.rates
            sides = 1 + (upper < np.inf)
            matrix = linalg.block_diag(matrix, np.array([[-1.0], [1.0]])[:sides])
            bound = np.r_[bound, [-lower, upper][:sides]]
            start = np.r_[start, lower + min(upper - lower, 1) / 2]
        if not start.size:
            raise ValueError("constraints: the equalities fix every weight, so use the QP")
        self._origin, self._free = torch.from_numpy(origin), torch.from_numpy(free)
        self._start = torch.from_numpy(start).expand(len(states), -1)
        self.problem = BarrierProblem(
            lambda z: hamiltonian.differentiable(*self.control(z)),
            torch.from_numpy(matrix),
            torch.from_numpy(bound).expand(len(states), -1),
            self._curved_slack,
            None if self._smooth or feasible.caps else self._concavity,  # spares autograd
        )

    def control(self, z: Tensor) -> tuple[Tensor, Tensor]:
        weights = self._origin + z[:, : self._free.shape[1]] @ self._free.T
        return weights, self._state[1] * (z[:, -1] if self._consumes else 0)

    def _concavity(self, z: Tensor) -> Tensor:
        """Minus the Hessian of H: Q for the weights, and -x^2 U'' for the rate of consumption."""
        local, extra = self._hamiltonian, int(self._consumes)
        risk = self._free.T @ torch.from_numpy(local.covariance) @ self._free
        hessian = torch.from_numpy(local.curvature)[:, None, None] * pad(risk, (0, extra, 0, extra))
        if self._consumes:
            curvature = local.problem.utility.derivatives(self.control(z)[1])[1]
            hessian[:, -1, -1] = -(self._state[1] ** 2) * curvature
        return hessian

    def _curved_slack(self, z: Tensor) -> Tensor:
        (t, wealth, factors), (weights, consumption) = self._state, self.control(z)
        parts = [limit.slack(t, wealth, factors, weights, consumption) for limit in self._smooth]
        for centre, limit in self._hamiltonian.problem.feasible.caps:
            gap = weights - z.new_tensor(centre)
            covariance = torch.from_numpy(self._hamiltonian.covariance)
            parts.append(1 - ((gap[:, None] @ covariance)[:, 0] * gap).sum(1) / limit**2)
        return torch.column_stack([z[:, :0], *parts])

    def interior_start(self, solver: str) -> Tensor:
        """Phase I: relax the curved constraints by s, and push s below zero."""
        stage, start = self.problem, self._start
        worst = torch.column_stack([-stage.curved(start), -torch.ones(len(start))]).amax(1)
        names = [limit.name for limit in self._smooth]
        names += [cap.kind for cap in self._hamiltonian.problem.feasible.caps]
        relaxed = BarrierProblem(
            lambda z: -z[:, -1] - 1e-6 * (z[:, :-1] - start).square().sum(1),
            torch.block_diag(stage.matrix, -torch.ones(1, 1, dtype=start.dtype)),
            torch.column_stack([stage.bound, torch.ones(len(start))]),
            lambda z: stage.curved(z[:, :-1]) + z[:, -1:],
        )
        z = torch.column_stack([start, torch.where(worst < 0, worst / 2, 2 * worst + 1)])
        level = 0.1 * worst.clamp(min=1)
        for _ in range(24):
            outside = ~(stage.curved(z[:, :-1]) > 0).all(1)
            if not outside.any():
                return z[:, :-1]
            z, _, _ = relaxed.maximise(z, level, level / 100, 50 * outside.long(), solver)
            level = level / _SHRINK
        state = self._hamiltonian.states.describe(int(outside.long().argmax()))
        cause = f"no action meets {', '.join(names)} strictly together with the linear limits"
        raise ValueError(f"constraints are infeasible, or leave no interior, at {state}: {cause}")
