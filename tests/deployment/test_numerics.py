"""The integrator and the differences, on problems that have nothing to do with money."""

import math

import numpy as np
import pytest

from pgdpo_lib.deployment.numerics import Covariance
from pgdpo_lib.deployment.numerics.basis import STRAIGHT, Basis, Warp
from pgdpo_lib.deployment.numerics.bdf import History, UnresolvedError, integrate
from pgdpo_lib.deployment.numerics.differences import central_stencils, edge_stencils


class Scalar:
    """y' = f(t, y), whose derivative in y is `slope`."""

    unit = 1.0

    def __init__(self, f, slope):
        self.f, self.slope = f, slope

    def correction(self, now, forecast, rate, gain):
        return (rate - self.f(now, forecast)) / (self.slope(forecast) - gain)

    def norm(self, slices):
        return np.abs(slices[..., 0])

    def time(self, now):
        return now

    def longest_step(self, now):
        return 1.0


def relaxing(speed):
    """Its solution from y(0) = 0 is sin t, at any speed."""
    return Scalar(lambda t, y: math.cos(t) - speed * (y - math.sin(t)), lambda y: -speed)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_each_formula_has_its_order(order):
    def error(h):
        history = History(0.0, np.ones(1))
        for t in h * np.cumsum(1 + 0.3 * np.sin(np.arange(7))):  # uneven steps
            history.accept(t, history.differences_with(t, np.exp([t])), np.exp([t]))
        now, exact = t + h, np.exp([t + h])
        (forecast, rate), gain = history.forecast(now, order), history.weights(now)[1][order]
        return abs((rate + gain * (exact - forecast)) / exact - 1).item()

    assert np.log2(error(0.04) / error(0.02)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("speed", [1, 1e6])
def test_the_error_follows_the_tolerance_and_stiffness_costs_no_steps(speed):
    for tolerance in (1e-5, 1e-8):
        history = integrate(relaxing(speed), np.zeros(1), (0, 10), tolerance, 250)
        assert history.times[-1] == pytest.approx(10)
        error = np.abs(np.ravel(history.slices) - np.sin(history.times)).max()
        assert error < len(history.times) * tolerance  # each step may add its own


def test_an_explosion_is_told_from_too_few_steps():
    square = Scalar(lambda t, y: y**2, lambda y: 2 * y)  # y = 1 / (1 - t)
    with pytest.raises(UnresolvedError) as caught:
        integrate(square, np.ones(1), (0, 2), 1e-8, 10_000)
    assert caught.value.explodes and caught.value.when == pytest.approx(1, abs=1e-3)
    with pytest.raises(UnresolvedError) as caught:
        integrate(relaxing(1), np.zeros(1), (0, 10), 1e-8, 20)
    assert not caught.value.explodes


def test_differences_are_exact_for_what_they_promise():
    nodes = np.cumsum(1 + 0.3 * np.sin(np.arange(12))) / 4
    inner = nodes[2:-2]

    def applied(stencils, f):
        return (stencils[:3, 2:-2] * np.lib.stride_tricks.sliding_window_view(f, 5)).sum(2)

    quartic = [inner**4, 4 * inner**3, 12 * inner**2]
    np.testing.assert_allclose(applied(central_stencils(nodes), nodes**4), quartic)
    root = np.outer([1, 0.5, 0.25], np.exp(inner / 2))
    np.testing.assert_allclose(
        applied(edge_stencils(nodes, nodes[-1], 0.5), np.exp(nodes / 2)), root
    )


@pytest.mark.parametrize("shared", [True, False])
def test_the_derivatives_of_a_basis_match_differences(shared):
    rng, h = np.random.default_rng(0), 1e-5
    warp = Warp(np.array([0.7, STRAIGHT, 2.0]), np.array([0.3, 0, -1]))
    basis = Basis(rng.normal(size=3), rng.normal(size=(3, 3)), rng.normal(size=(9, 3)), warp)
    y, weights = rng.normal(size=(20, 3)), rng.normal(size=(1 if shared else 20, 2, basis.size))
    _, slopes, curvatures = basis.derivatives(y, weights, curved=2)
    for j, step in enumerate(h * np.eye(3)):
        above, below = (basis.derivatives(y + side * step, weights, 0) for side in (1, -1))
        np.testing.assert_allclose((above[0] - below[0]) / (2 * h), slopes[..., j], 1e-6, 1e-6)
        np.testing.assert_allclose((above[1] - below[1]) / (2 * h), curvatures[..., j], 1e-6, 1e-6)


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("rank", [2, 5])
def test_a_covariance_in_parts_acts_as_the_whole_matrix(shared, rank):
    rng = np.random.default_rng(0)
    loadings, slope = rng.normal(size=(6, 5, rank)), rng.normal(size=(6, 5))
    loadings[:, 1:] = loadings[0, 1:] if shared else loadings[:, 1:]
    whole, curvature = loadings @ loadings.mT, slope[:, :, None] * slope[:, None]
    parts = Covariance(whole[:, 0], whole[0, 1:, 1:] if shared else whole[:, 1:, 1:])
    np.testing.assert_allclose(parts.whole(), whole)
    np.testing.assert_allclose(parts.with_slope(slope), (whole @ slope[..., None])[..., 0])
    np.testing.assert_allclose(parts.convexity(curvature), (whole * curvature).sum((1, 2)) / 2)
    root = np.stack([parts.root().shocks(np.tile(unit, (6, 1))) for unit in np.eye(5)], 2)
    np.testing.assert_allclose(root @ root.mT, whole, atol=1e-9)
