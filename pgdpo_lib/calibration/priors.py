"""Posterior means of premia and loadings, and views. Notebook 20 explains the prior.

A sample mean over T years errs with the covariance Sigma / T. The prior is normal, with a part
that similar assets share and a part for each asset alone. Each is sized as a Sharpe ratio, and the
result is averaged over those sizes, by how well each explains the sample.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh, sqrtm
from scipy.special import softmax

from pgdpo_lib.checks import Array, floats, listing

_SHARPE, _DOUBT = 0.35, 0.15  # of a diversified portfolio, and the standard deviation of that
_BETA_DOUBT = 0.25  # about how far premia follow beta: not at all, or by 0.35 as in the CAPM
# An asset's own part has a half-Cauchy size, so that strong evidence always prevails.
_OWN_SIZES, _USUAL_OWN_SIZE = np.geomspace(0.003, 10, 36), 0.1
# What one standard deviation of a predictor adds to that Sharpe ratio, and the odds of each size.
_SWINGS, _USUAL_OWN_SWING = {0.0: 0.6, 0.4: 0.4}, 0.03


class Belief(NamedTuple):
    mean: Array
    covariance: Array


class Prior:
    """For assets of this yearly covariance, which were seen in `rows` periods over `years`.

    An asset's peers are weighted by their squared correlation with it. It is paid for the risk of
    that portfolio, or for its own if that is less. So stocks get one premium, and bonds less.
    """

    def __init__(self, covariance: Array, rows: int, years: float) -> None:
        volatility = np.sqrt(np.diag(covariance))
        peers = (covariance / np.outer(volatility, volatility)).clip(0) ** 2
        peers /= peers.sum(1, keepdims=True)
        groups = peers @ covariance @ peers.T
        risk = np.sqrt(np.diag(groups))
        self._paid, exposure = np.minimum(volatility, risk), (peers * covariance).sum(1) / risk
        by_beta = _BETA_DOUBT / _DOUBT * (exposure - self._paid)
        alike = (1 + groups / np.outer(risk, risk)) / 2
        self._shared = alike * (np.outer(self._paid, self._paid) + np.outer(by_beta, by_beta))
        self._alone = np.diag(volatility**2 - 0.9 * exposure**2)  # a lone asset keeps a tenth
        # With many assets, some portfolios look safe by chance, and their means too certain.
        self._noise = (covariance + len(covariance) / rows / 2 * self._alone) / years

    def premia(self, sample: Array) -> Belief:
        gap = sample - _SHARPE * self._paid
        mean, doubt = self._posterior(gap, gap, {_DOUBT: 1.0}, _USUAL_OWN_SIZE)
        return Belief(_SHARPE * self._paid + mean, doubt)

    def loadings(self, sample: Array, bias: Array, spread: Array) -> tuple[Array, Array]:
        """Loadings (n, k) and their errors. `spread` is the predictors' covariance in the sample.

        The sizes are weighed by the sample as it stands, and then applied to it less its `bias`. To
        judge it after that correction would shrink a real predictor twice.
        """
        # The nearest mixes of the predictors that are uncorrelated have independent errors.
        size = np.sqrt(np.diag(spread))
        mix = size[:, None] * sqrtm(spread / np.outer(size, size)).real
        pairs = zip((sample @ mix).T, ((sample - bias) @ mix).T, strict=True)
        beliefs = [self._posterior(*pair, _SWINGS, _USUAL_OWN_SWING) for pair in pairs]
        means, variances = np.stack([(mean, np.diag(doubt)) for mean, doubt in beliefs], 2)
        back = np.linalg.inv(mix)
        return means @ back, np.sqrt(variances @ back**2)

    def _posterior(self, evidence: Array, sample: Array, sizes: dict, own: float) -> Belief:
        """Under priors N(0, size^2 shared + own size^2 alone), each weighed by the `evidence`."""
        parts, logs = [], []
        for size, odds in sizes.items():
            values, vectors = eigh(self._noise + size**2 * self._shared, self._alone)
            precision = 1 / (values + _OWN_SIZES[:, None] ** 2)
            fit = (np.log(precision) - precision * (evidence @ vectors) ** 2).sum(1) / 2
            logs.append(fit + np.log(odds * _OWN_SIZES / (own**2 + _OWN_SIZES**2)))
            parts.append((self._noise @ vectors, precision, sample @ vectors))
        chances = softmax(logs)
        means = np.vstack([sample - precision * seen @ pull.T for pull, precision, seen in parts])
        mean = chances.ravel() @ means
        doubt = self._noise + chances.ravel() * (means - mean).T @ (means - mean)
        for chance, (pull, precision, _) in zip(chances, parts, strict=True):
            doubt -= chance @ precision * pull @ pull.T
        return Belief(mean, doubt)


def with_views(belief: Belief, views: Any, assets: list[Hashable]) -> Belief:
    """Black and Litterman's update: each view is one more noisy observation of a premium."""
    form = "views must be {name: (premium, standard deviation)}, yearly and in decimals"
    if not isinstance(views, Mapping) or any(np.shape(view) != (2,) for view in views.values()):
        raise ValueError(f"{form}, not {views!r}")
    if unknown := [name for name in views if name not in assets]:
        known = listing(assets)
        raise ValueError(f"views has unknown names: {listing(unknown)}; known are {known}")
    premia, doubts = floats("views", list(views.values())).reshape(-1, 2).T
    if (doubts < 0).any() or (np.abs(premia) >= 1).any():
        raise ValueError(f"{form}: 0.05 stands for 5%, and no deviation is negative. Got {views!r}")
    (mean, covariance), rows = belief, [assets.index(name) for name in views]
    gain = np.linalg.solve(covariance[np.ix_(rows, rows)] + np.diag(doubts**2), covariance[rows]).T
    return Belief(mean + gain @ (premia - mean[rows]), covariance - gain @ covariance[rows])
