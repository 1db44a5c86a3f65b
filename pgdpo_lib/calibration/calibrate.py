"""Estimate a market from dated returns and, optionally, mean-reverting predictors."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pgdpo_lib.calibration.estimators import covariance, regress, shrunk_covariance
from pgdpo_lib.calibration.observations import Observations, Sample, by_period, line_up
from pgdpo_lib.checks import Array, listing, number
from pgdpo_lib.model.market import Factors, Market
from pgdpo_lib.readers.reading import warn_of

_UNIT_ROOT_T = 2.86  # the 5% point of the Dickey-Fuller test with a constant
_HIGHEST_VOLATILITY = 1.5

Labelled = dict[str, pd.Series | pd.DataFrame]


class CalibratedMarket(Market):
    """What `calibrate` returns: a `Market` with the record of its estimation.

    Args:
        estimates: labelled pandas under the names of the market's arrays: `excess_return` and
            `covariance`, and with predictors `loading`, `speed`, `factor_mean`,
            `factor_covariance` and `cross_covariance`. Two derived ones join them: `volatility`,
            and `mean_excess_return`, the excess return with the predictors at their mean.
        standard_errors: the same for their errors. Those of the covariance are before shrinkage.
        risk_free: the mean yearly rate.
        sample: the `first` and `last` date, the `frequency`, and the `rows` used and `rows_lost`.
        shrinkage: that of the correlations, from 0 to 1.
    """

    def __init__(
        self,
        estimates: Labelled,
        standard_errors: Labelled,
        risk_free: float,
        sample: Sample,
        shrinkage: float,
    ) -> None:
        names = ("loading", "speed", "factor_mean", "factor_covariance", "cross_covariance")
        factors = Factors(*(estimates[name] for name in names)) if "speed" in estimates else None
        super().__init__(estimates["excess_return"], estimates["covariance"], risk_free, factors)
        self.estimates, self.standard_errors = estimates, standard_errors
        self.sample, self.shrinkage = sample, shrinkage

    def summary(self) -> pd.DataFrame:
        """A row for each asset, in yearly figures, each followed by its standard error."""
        table = self._with_errors("mean_excess_return", "volatility")
        table["sharpe"] = table["mean_excess_return"] / table["volatility"]
        for at, name in enumerate(self.factor_names or ()):
            table[f"loading[{name}]"] = self.loading[:, at]
            table[f"loading[{name}]_se"] = self.standard_errors["loading"].iloc[:, at]
            scale = table["volatility"] * np.sqrt(self.factor_covariance[at, at])
            table[f"correlation[{name}]"] = self.cross_covariance[:, at] / scale
        return table

    def factor_summary(self) -> pd.DataFrame:
        """A row for each predictor; empty without any."""
        if not self.k:
            return pd.DataFrame()
        table = self._with_errors("factor_mean", "speed")
        table["half_life_years"] = np.log(2) / self.speed
        table["volatility"] = np.sqrt(np.diag(self.factor_covariance))
        return table

    def _with_errors(self, *names: str) -> pd.DataFrame:
        sources = (("", self.estimates), ("_se", self.standard_errors))
        return pd.DataFrame({name + end: source[name] for name in names for end, source in sources})


class _Dynamics(NamedTuple):
    speed: Array  # (k,)
    speed_error: Array
    mean: Array
    mean_error: Array
    noise: Array  # (T, k), rescaled so that its covariance is the step times the yearly one


def calibrate(
    returns: pd.DataFrame | pd.Series,
    risk_free: float | pd.Series | pd.DataFrame = 0.03,
    predictors: pd.Series | pd.DataFrame | None = None,
    *,
    frequency: str | None = None,
    shrinkage: float | None = None,
    excess: bool | Sequence[Hashable] | None = None,
    rate_per: str | None = None,
) -> CalibratedMarket:
    """Estimate a market: yearly excess returns `excess_return + loading @ Y`, and their covariance.

    Each predictor is an Ornstein-Uhlenbeck process, and a return is regressed only on values known
    before its period began (see `known_before`). Returns faster than a predictor are summed to its
    periods. Where only some assets trade at weekends, those moves count on the Monday.

    Rows with a gap are dropped, and a `DataWarning` names the asset and the rows lost. There are
    also warnings for stale stretches and splits, for more assets than observations, and for a
    predictor that may be a random walk. Empty, constant, duplicated and linearly dependent assets
    are refused, as are fewer than 12 observations and a predictor that does not revert or persist.

    Args:
        returns: decimal simple total returns, a row a date and a column an asset. In any of the
            tables, the dates may be text or numbers, in the index or in a column.
        risk_free: a yearly rate in decimals, or a dated series of them, whose mean the market gets.
        predictors: dated values in any units, at any frequency.
        frequency: of the returns, as in `read_returns`. Default: from their dates.
        shrinkage: of the correlations that the predictors' noise leaves, towards a common value:
            from 0 (the sample's) to 1 (all equal). Default: estimated.
        excess: whether the returns are in excess of the rate already, or the names of those that
            are. Default: those whose names say so, such as Mkt-RF, with a warning.
        rate_per: "period" if `risk_free` is the return on cash in each period, as French's RF is.
            Default: "year".

    Example:
        >>> pg.calibrate(returns, risk_free=0.03).summary()["volatility"].round(1).to_dict()
        {'Stocks': 0.2, 'Bonds': 0.1}
    """
    if shrinkage is not None and not 0 <= number("shrinkage", shrinkage) <= 1:
        raise ValueError(f"shrinkage must lie between 0 and 1, not {shrinkage!r}")
    periods = by_period(returns, risk_free, predictors, frequency, excess, rate_per)
    data = line_up(periods)
    data.warnings += periods.faults
    _check_assets(data, shrinkage)
    dynamics = _predictor_dynamics(data)
    estimates, errors, shrinkage = _estimate(data, dynamics, shrinkage)
    warn_of(data.warnings)
    return CalibratedMarket(estimates, errors, data.risk_free, data.sample, shrinkage)


def _estimate(
    data: Observations, dynamics: _Dynamics, shrinkage: float | None
) -> tuple[Labelled, Labelled, float]:
    step, k = data.step, data.before.shape[1]
    fit = regress(data.excess.to_numpy(), data.before.to_numpy())
    # Within a period a predictor already reverts, so only this share of its lead reaches returns.
    share = -np.expm1(-dynamics.speed * step) / (dynamics.speed * step)
    to_loading = np.eye(1 + k)[1:] / share[:, None] / step
    to_mean = np.append(1, dynamics.mean) / step
    to_intercept = to_mean - dynamics.mean @ to_loading

    # Shrinking only the part that the predictors' noise leaves keeps the joint matrix definite.
    residuals, noise = fit.residuals / np.sqrt(step), dynamics.noise / np.sqrt(step)
    basis = np.linalg.qr(noise).Q
    shared = basis @ (basis.T @ residuals)
    own, shrinkage = shrunk_covariance(residuals - shared, shrinkage)
    total = own + shared.T @ shared / len(shared)
    total_error = covariance(residuals, residuals)[1]
    volatility = np.sqrt(np.diag(total))

    def combined(combinations: Array) -> tuple[Array, Array]:
        return (combinations @ fit.coefficients).T, fit.standard_errors(combinations).T

    assets, factors = data.excess.columns, data.before.columns
    estimates: Labelled = {}
    errors: Labelled = {}

    def record(name: str, pair: tuple[Array, Array], *axes: pd.Index) -> None:
        label = pd.Series if len(axes) == 1 else pd.DataFrame
        estimates[name], errors[name] = (label(array, *axes) for array in pair)

    record("excess_return", combined(to_intercept), assets)
    record("mean_excess_return", combined(to_mean), assets)
    record("covariance", (total, total_error), assets, assets)
    record("volatility", (volatility, np.diag(total_error) / (2 * volatility)), assets)
    if k:
        record("loading", combined(to_loading), assets, factors)
        record("speed", (dynamics.speed, dynamics.speed_error), factors)
        record("factor_mean", (dynamics.mean, dynamics.mean_error), factors)
        record("factor_covariance", covariance(noise, noise), factors, factors)
        record("cross_covariance", covariance(residuals, noise), assets, factors)
    return estimates, errors, shrinkage


def _predictor_dynamics(data: Observations) -> _Dynamics:
    """Fit Y' = mean + persistence (Y - mean) + noise, where persistence = exp(-speed step)."""
    rows, k = data.before.shape
    persistence, error, noise = np.empty(k), np.empty(k), np.empty((rows, k))
    for at, name in enumerate(data.before.columns):
        before, after = (frame.iloc[:, [at]].to_numpy() for frame in (data.before, data.after))
        if np.ptp(before) <= 1e-12 * np.abs(before).max():
            raise ValueError(f"predictor {name} is constant over the sample")
        fit = regress(after, before)
        persistence[at], noise[:, at] = fit.coefficients[1, 0], fit.residuals[:, 0]
        error[at] = fit.standard_errors(np.array([0, 1]))[0]
        plain_error = noise[:, at].std() / before.std() / np.sqrt(rows)  # as Dickey-Fuller takes it
        data.warnings += _check_persistence(str(name), persistence[at], plain_error, rows)
    for values in (data.before.to_numpy(), noise):
        if twins := _dependent_columns(values, data.before.columns):
            raise ValueError(f"predictors {listing(twins)} determine each other: leave one out")
    decay = -np.log(persistence)
    return _Dynamics(
        speed=decay / data.step,
        speed_error=error / persistence / data.step,
        mean=data.before.to_numpy().mean(0),
        mean_error=noise.std(0) / (1 - persistence) / np.sqrt(rows),
        noise=noise * np.sqrt(2 * decay / (1 - persistence**2)),
    )


def _check_persistence(name: str, persistence: float, error: float, rows: int) -> list[str]:
    evidence = f"its autoregression coefficient is {persistence:.4f} (standard error {error:.2g})"
    if persistence > 0.5 ** (2 / rows):
        raise ValueError(
            f"predictor {name} does not mean-revert within the sample: {evidence}, so a shock does "
            f"not halve in {rows // 2} periods. Use a ratio or a spread, not a trending level"
        )
    if persistence < 0.05:
        raise ValueError(
            f"predictor {name} does not persist from one period to the next, so it has no speed "
            f"of mean reversion: {evidence}"
        )
    if 1 - persistence < _UNIT_ROOT_T * error:
        return [f"predictor {name} may not mean-revert, as a random walk fits too: {evidence}"]
    return []


def _check_assets(data: Observations, shrinkage: float | None) -> None:
    excess, names = data.excess.to_numpy(), data.excess.columns
    rows, n = excess.shape
    volatility = excess.std(0) / np.sqrt(data.step)
    if riskless := list(names[volatility < 1e-10]):
        raise ValueError(f"returns of {listing(riskless)} are constant: cash belongs in risk_free")
    if np.median(volatility) > _HIGHEST_VOLATILITY:
        data.warnings.append(
            f"the median volatility is {np.median(volatility):.0%} a year: are the returns in "
            "percent rather than decimals?"
        )
    correlation = np.triu(np.atleast_2d(np.corrcoef(excess.T)), 1)
    for first, second in np.argwhere(np.abs(correlation) > 1 - 1e-8)[:1]:
        raise ValueError(
            f"{names[first]} and {names[second]} are a duplicated asset (correlation "
            f"{correlation[first, second]:.0f}), so the covariance is singular: leave one out"
        )
    if n >= rows - 2 * data.before.shape[1]:
        cause = f"{n} assets are too many for {rows} observations"
        cause += ": the sample covariance is singular"
        if shrinkage == 0:
            raise ValueError(f"{cause}. Leave shrinkage out, or use fewer assets")
        data.warnings.append(f"{cause}, and only shrinkage makes it usable")
    elif twins := _dependent_columns(excess, names):
        raise ValueError(
            f"one of {listing(twins)} is a portfolio of the others, so the covariance is singular: "
            "leave it out"
        )


def _dependent_columns(values: Array, names: pd.Index) -> list[str]:
    """The columns in an exact linear relation, which shrinkage would hide."""
    if values.shape[1] < 2:
        return []
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(values.T))
    weight = np.abs(vectors[:, 0])
    return list(names[weight > 0.01 * weight.max()]) if eigenvalues[0] < 1e-12 else []
