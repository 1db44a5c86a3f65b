"""Least squares, covariances and shrinkage on plain arrays, with their standard errors."""

from typing import NamedTuple

import numpy as np

from pgdpo_lib.checks import Array


class Regression(NamedTuple):
    """Least squares of T responses (T, n) on a constant and k regressors."""

    weights: Array  # (1 + k, T): the coefficients are weights @ responses
    coefficients: Array  # (1 + k, n), the constant first
    residuals: Array  # (T, n), scaled up for the degrees of freedom used

    def standard_errors(self, combinations: Array) -> Array:
        """Of `combinations @ coefficients`, robust to changing volatility (HC1)."""
        return np.sqrt((combinations @ self.weights) ** 2 @ self.residuals**2)


def regress(responses: Array, regressors: Array) -> Regression:
    rows, k = regressors.shape
    # Standardised, since one predictor may be 1e-4 in size and another 1e12.
    centre, scale = regressors.mean(0), regressors.std(0)
    slopes = np.linalg.pinv((regressors - centre) / scale) / scale[:, None]
    weights = np.vstack([1 / rows - centre @ slopes, slopes])
    coefficients = weights @ responses
    residuals = responses - coefficients[0] - regressors @ coefficients[1:]
    return Regression(weights, coefficients, residuals * np.sqrt(rows / (rows - 1 - k)))


def covariance(left: Array, right: Array) -> tuple[Array, Array]:
    """The covariance of two sets of residuals, and its standard error under any tails."""
    rows = len(left)
    estimate = left.T @ right / rows
    variance = (left**2).T @ right**2 / rows - estimate**2
    return estimate, np.sqrt(variance.clip(0) / rows)


def shrunk_covariance(residuals: Array, shrinkage: float | None) -> tuple[Array, float]:
    """Keep the variances, and pull each correlation towards the average one.

    The default pull is the share of the correlations' spread that is sampling noise, which
    minimises their expected squared error (the argument of Ledoit and Wolf).
    """
    rows, n = residuals.shape
    scale = np.sqrt((residuals**2).mean(0))
    scores = residuals / scale
    correlation = scores.T @ scores / rows
    is_pair = ~np.eye(n, dtype=bool)
    average = correlation[is_pair].mean() if n > 1 else 0.0
    if shrinkage is None and n > 2:
        spread = correlation[is_pair].var()
        noise = _noise_in_spread(scores, correlation)
        shrinkage = 1.0 if noise >= spread else max(noise, 0) / spread
    shrinkage = float(shrinkage or 0)
    correlation[is_pair] += shrinkage * (average - correlation[is_pair])
    return correlation * np.outer(scale, scale), shrinkage


def _noise_in_spread(scores: Array, correlation: Array) -> float:
    """The mean sampling variance of the correlations, less the part that they all share.

    A row moves the correlation r of scores a and b by (a b - r (a^2 + b^2) / 2) / T.
    """
    rows, n = scores.shape
    squares = scores**2
    m22, m31 = squares.T @ squares / rows, (squares * scores).T @ scores / rows
    m4 = np.diag(m22)
    each = m22 - correlation * (m31 + m31.T) + correlation**2 * (np.add.outer(m4, m4) + 2 * m22) / 4
    pairs = n * (n - 1)  # the diagonal adds nothing to either sum
    shared = (scores.sum(1) ** 2 - squares @ correlation.sum(1)) / pairs
    return float(each.sum() / pairs - (shared**2).mean()) / rows
