"""An hPINN-style baseline: fit the HJB equation with a value network and a control head."""

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.checks import whole
from pgdpo_lib.model.charts import ProportionalChart, Softmax
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.progress import progress
from pgdpo_lib.reference.interface import Reference

_WIDTH = 64
_FIRST_RATE, _LAST_RATE = 3e-3, 3e-5


class HPINN(Reference):
    """For terminal wealth on the simplex. V = U(x) + x U'(x) v(T - t, log x, y), and v is learnt.

    `history` holds the mean squared HJB, terminal and KKT residuals of each update.
    """

    chart: ProportionalChart

    def __init__(self, problem: Problem, domain: Domain, *, seed: int) -> None:
        self.problem, self.chart, self._domain = problem, ProportionalChart.of(problem), domain
        if problem.consumption or not isinstance(self.chart.portfolio, Softmax):
            raise ValueError("problem: the hPINN baseline takes the simplex and no consumption")
        self._market = problem.affine_market("the hPINN baseline")
        self._rng = np.random.default_rng(whole("seed", seed, 0))
        ranges = np.column_stack(
            [(0, problem.horizon), np.log(domain.wealth), domain.factor_range(problem)]
        )
        self._centre, self._reach = ranges.mean(0), np.ptp(ranges, axis=0) / 2
        self._value, self._head = self._network(1), self._network(self._market.n + 1)
        self.history: list[list[float]] = []

    def latent(self, time_left: Tensor, wealth: Tensor, factors: Tensor) -> Tensor:
        return self._apply(self._head, time_left, wealth, factors)

    def value(self, time_left: Tensor, wealth: Tensor, factors: Tensor) -> Tensor:
        """V in current value."""
        gamma = self.problem.risk_aversion("the hPINN baseline")
        learnt = self._apply(self._value, time_left, wealth, factors)[:, 0]
        return self.problem.utility(wealth) + wealth ** (1 - gamma) * learnt

    def fit(self, updates: int, batch: int = 256) -> "HPINN":
        """Adam on the sum of the three residuals at fresh states, with a falling learning rate."""
        optimiser = torch.optim.Adam([*self._value, *self._head], fused=True)
        rates = np.geomspace(_FIRST_RATE, _LAST_RATE, whole("updates", updates))
        for rate in progress(rates.tolist(), "hPINN"):
            optimiser.param_groups[0]["lr"] = rate
            states = self._domain.sample(self.problem, batch, seed=self._rng)
            arrays = (states.time_left(self.problem), states.wealth, states.factors)
            inputs = (torch.tensor(a, dtype=torch.float32, requires_grad=True) for a in arrays)
            losses = self._residuals(*inputs).square().mean(1)
            if not losses.isfinite().all():
                raise ValueError(f"the hPINN loss overflowed at update {len(self.history)}")
            optimiser.zero_grad()
            losses.sum().backward()
            optimiser.step()
            self.history.append(losses.tolist())
        return self

    def _residuals(self, time_left: Tensor, x: Tensor, y: Tensor) -> Tensor:
        """HJB, terminal and KKT residuals, (3, B), each in units of x U'(x)."""
        problem, market = self.problem, self._market

        def gradient(output: Tensor, *inputs: Tensor) -> tuple[Tensor, ...]:
            return torch.autograd.grad(output.sum(), inputs, create_graph=True)

        r, alpha, _, beta, _ = market.coefficients(time_left, y.detach())
        covariance, cross, factor_covariance = map(
            x.new_tensor, (market.covariance, market.cross_covariance, market.factor_covariance)
        )
        value = self.value(time_left, x, y)
        ageing, v_x, v_y = gradient(value, time_left, x, y)
        v_xx, v_xy = gradient(v_x, x, y)
        bend = sum(gradient(v_y[:, i], y)[0] @ factor_covariance[i] for i in range(market.k))
        unit = x.detach() * problem.utility.derivatives(x.detach())[0]
        linear, curvature = x[:, None] * (v_x[:, None] * alpha + v_xy @ cross.T), -(x**2) * v_xx
        weights, _ = self.chart.proportions(self.latent(time_left, x, y))
        # The value fits the head's action, and the head the value's first-order condition.
        held, risk = weights.detach(), weights.detach() @ covariance
        portfolio = ((linear - curvature[:, None] * risk / 2) * held).sum(1)
        hjb = r * x * v_x + portfolio + (beta * v_y).sum(1) + bend / 2
        hjb = hjb - ageing - problem.discount * value
        terminal = self.value(0 * time_left, x, y) - problem.bequest * problem.utility(x)
        ascent = (linear.detach() - curvature.detach()[:, None] * weights @ covariance) / unit[
            :, None
        ]
        kkt = (weights - _project_onto_simplex(weights + ascent)).norm(dim=1)
        return torch.stack([hjb / unit, terminal / unit, kkt])

    def _network(self, outputs: int) -> list[Tensor]:
        """Three tanh layers; the last row of each matrix is its bias."""
        sizes = (len(self._centre), _WIDTH, _WIDTH, _WIDTH)
        layers = [
            np.vstack(
                [self._rng.normal(0, gain / fan_in**0.5, (fan_in, fan_out)), np.zeros(fan_out)]
            )
            for fan_in, fan_out, gain in zip(
                sizes, (*sizes[1:], outputs), (1, 1, 1, 0.1), strict=True
            )
        ]
        return [torch.tensor(layer, dtype=torch.float32, requires_grad=True) for layer in layers]

    def _apply(self, layers: list[Tensor], time_left: Tensor, x: Tensor, y: Tensor) -> Tensor:
        inputs = torch.column_stack([time_left, x.log(), y])
        signal = (inputs - x.new_tensor(self._centre)) / x.new_tensor(self._reach)
        for depth, layer in enumerate(layers):
            weights = layer.to(x)
            signal = torch.addmm(weights[-1], signal.tanh() if depth else signal, weights[:-1])
        return signal


def _project_onto_simplex(point: Tensor) -> Tensor:
    """The nearest point with nonnegative entries that sum to at most one."""
    totals = point.sort(1, descending=True).values.cumsum(1)
    level = ((totals - 1) / torch.arange(1, point.shape[1] + 1)).amax(1, keepdim=True)
    return (point - level.clamp(min=0)).clamp(min=0)
