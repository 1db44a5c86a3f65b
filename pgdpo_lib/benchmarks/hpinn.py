"""An hPINN-style baseline: fit the HJB equation with a value network and a control head."""

from itertools import chain, pairwise

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.checks import whole
from pgdpo_lib.model import Domain, Problem, ProportionalChart, Softmax, require_the_papers_model
from pgdpo_lib.progress import progress
from pgdpo_lib.reference.interface import Reference

_WIDTH = 64
_FIRST_RATE, _LAST_RATE = 3e-3, 3e-5
_Layers = list[list[Tensor]]  # a weight and a bias each


class HPINN(Reference):
    """The physics-informed baseline: V = U(x) + x U'(x) v(T - t, log x, y), where v is learnt.

    `history` holds the mean squared HJB, terminal and KKT residuals of each update.

    Args:
        problem: with power utility of final wealth, no short sales and no borrowing.
        domain: of the states at which it is fitted.
        seed: of the weights and of those states.
    """

    chart: ProportionalChart

    def __init__(self, problem: Problem, domain: Domain, *, seed: int) -> None:
        require_the_papers_model(problem, "the hPINN baseline")
        self.problem, self.chart, self._domain = problem, ProportionalChart.of(problem), domain
        if problem.consumption or not isinstance(self.chart.portfolio, Softmax):
            raise ValueError("problem: the hPINN baseline takes the simplex and no consumption")
        self._market = problem.affine_market("the hPINN baseline")
        self._gamma = problem.risk_aversion("the hPINN baseline")
        self._rng = np.random.default_rng(whole("seed", seed, 0))
        ranges = np.c_[(0, problem.horizon), np.log(domain.wealth), domain.factor_range(problem)]
        self._centre, self._reach = ranges.mean(0), np.ptp(ranges, axis=0) / 2
        self._value, self._head = self._network(1), self._network(self._market.n + 1)
        self.history: list[list[float]] = []

    def latent(self, time_left: Tensor, wealth: Tensor, factors: Tensor) -> Tensor:
        return _apply(self._head, self._inputs(time_left, wealth, factors))

    def value(self, time_left: Tensor, wealth: Tensor, factors: Tensor) -> Tensor:
        """V in current value."""
        learnt = _apply(self._value, self._inputs(time_left, wealth, factors))[:, 0]
        return self.problem.utility(wealth) + wealth ** (1 - self._gamma) * learnt

    def fit(self, updates: int, batch: int = 256) -> "HPINN":
        """Adam on the sum of the three residuals at fresh states, with a falling learning rate."""
        optimiser = torch.optim.Adam(chain(*self._value, *self._head), fused=True)
        rates = np.geomspace(_FIRST_RATE, _LAST_RATE, whole("updates", updates))
        for rate in progress(rates.tolist(), "hPINN"):
            optimiser.param_groups[0]["lr"] = rate
            states = self._domain.sample(self.problem, batch, seed=self._rng)
            arrays = (states.time_left(self.problem), states.wealth, states.factors)
            inputs = (torch.tensor(a, dtype=torch.float32) for a in arrays)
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
        problem, market, gamma = self.problem, self._market, self._gamma
        r, alpha, _, beta, _ = market.coefficients(time_left, y)
        covariance, cross = map(x.new_tensor, (market.covariance, market.cross_covariance))
        v, slopes, second = self._derivatives(self._inputs(time_left, x, y))
        ageing, v_xi, v_y = slopes[0], slopes[1], slopes[2:].T
        utility = problem.utility(x) * x ** (gamma - 1)
        marginal = 1 + (1 - gamma) * v + v_xi  # x V_x
        curvature = gamma * marginal - (1 - gamma) * v_xi - second[0]  # -x^2 V_xx
        linear = marginal[:, None] * alpha + ((1 - gamma) * v_y + second[1:-1].T) @ cross.T
        weights, _ = self.chart.proportions(self.latent(time_left, x, y))
        # The value fits the head's action, and the head the value's first-order condition.
        held, risk = weights.detach(), weights @ covariance
        portfolio = (linear * held).sum(1) - curvature * (risk.detach() * held).sum(1) / 2
        hjb = r * marginal + portfolio + (beta * v_y).sum(1) + second[-1] / 2
        hjb = hjb - ageing - problem.discount * (utility + v)
        at_horizon = _apply(self._value, self._inputs(0 * time_left, x, y))[:, 0]
        ascent = linear.detach() - curvature.detach()[:, None] * risk
        kkt = (weights - _project_onto_simplex(weights + ascent)).norm(dim=1)
        return torch.stack([hjb, at_horizon + (1 - problem.bequest) * utility, kkt])

    def _derivatives(self, signal: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """v; its slopes in (T - t, xi = log x, y); and [v_xixi, v_xiy, tr(Sigma_Y v_yy)].

        The chain rule carries them forwards, which is faster than nested autograd.
        """
        root = signal.new_tensor(self._market.factor_loading[:, : self._market.k].T)
        slopes = signal.new_tensor(np.diag(1 / self._reach))[:, None]
        second = torch.zeros_like(slopes)
        for depth, (weight, bias) in enumerate(self._value):
            if depth:
                signal = signal.tanh()
                shocks = torch.tensordot(root, slopes[2:], 1)
                products = torch.cat([slopes[1] * slopes[1:], (shocks * shocks).sum(0, True)])
                steepness = 1 - signal * signal
                slopes, second = steepness * slopes, steepness * (second - 2 * signal * products)
            signal, slopes, second = signal @ weight + bias, slopes @ weight, second @ weight
        return signal[:, 0], slopes[..., 0], second[..., 0]

    def _network(self, outputs: int) -> _Layers:
        """Three tanh layers, and a last one that starts small."""
        layers = []
        for depth, shape in enumerate(pairwise((len(self._centre), *[_WIDTH] * 3, outputs))):
            weight = self._rng.normal(0, (0.1 if depth == 3 else 1) / shape[0] ** 0.5, shape)
            layers.append([torch.tensor(weight, dtype=torch.float32), torch.zeros(shape[1])])
        return [[part.requires_grad_() for part in layer] for layer in layers]

    def _inputs(self, time_left: Tensor, x: Tensor, y: Tensor) -> Tensor:
        inputs = torch.column_stack([time_left, x.log(), y])
        return (inputs - x.new_tensor(self._centre)) / x.new_tensor(self._reach)


def _apply(layers: _Layers, signal: Tensor) -> Tensor:
    for depth, (weight, bias) in enumerate(layers):
        signal = torch.addmm(bias.to(signal), signal.tanh() if depth else signal, weight.to(signal))
    return signal


def _project_onto_simplex(point: Tensor) -> Tensor:
    """The nearest point with nonnegative entries that sum to at most one."""
    totals = np.cumsum(-np.sort(-point.detach().numpy()), 1)  # numpy's sort is the faster
    levels = (totals - 1) / np.arange(1, point.shape[1] + 1)
    held = point > point.new_tensor(levels.max(1, keepdims=True))
    level = ((point * held).sum(1, True) - 1) / held.sum(1, True)
    return (point - level.clamp(min=0)).clamp(min=0)
