"""Estimate a market from dated returns and, optionally, mean-reverting predictors."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgdpo_lib.calibration.estimators import covariance, regress, shrunk_covariance
from pgdpo_lib.calibration.observations import Observations, Sample, by_period, line_up
from pgdpo_lib.calibration.priors import Belief, Prior, with_views
from pgdpo_lib.checks import Array, choice, listing, number
from pgdpo_lib.model.market import Factors, Market
from pgdpo_lib.readers.reading import warn_of

_UNIT_ROOT_T = 2.86  # the 5% point of the Dickey-Fuller test with a constant
_HIGHEST_VOLATILITY = 1.5
_NEARLY_COLLINEAR = 0.01  # the variance of some mix of standardised predictors

Labelled = dict[str, pd.Series | pd.DataFrame]


class CalibratedMarket(Market):
    """What `calibrate` returns: a `Market` with the record of its estimation.

    Args:
        estimates: labelled pandas under the names of the market's arrays: `excess_return` and
            `covariance`, and with predictors `loading`, `speed`, `factor_mean`,
            `factor_covariance` and `cross_covariance`. Two derived ones join them: `volatility`,
            and `mean_excess_return`, the excess return with the predictors at their mean. Where a
            prior or a view has changed one, the sample's own is there too, as `sample_loading`.
        standard_errors: the same for their errors, or their posterior standard deviations. Those of
            the covariance are before shrinkage.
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
        """A row for each asset, in yearly figures, each followed by its standard error.

        A figure that a prior or a view has changed comes after the sample's own.
        """
        table = dict(self._with_errors("mean_excess_return", "volatility").items())
        table["sharpe"] = table["mean_excess_return"] / table["volatility"]
        for at, name in enumerate(self.factor_names or ()):
            if "sample_loading" in self.estimates:
                table[f"sample_loading[{name}]"] = self.estimates["sample_loading"].iloc[:, at]
            table[f"loading[{name}]"] = self.loading[:, at]
            table[f"loading[{name}]_se"] = self.standard_errors["loading"].iloc[:, at]
            scale = table["volatility"] * np.sqrt(self.factor_covariance[at, at])
            table[f"correlation[{name}]"] = self.cross_covariance[:, at] / scale
        return pd.DataFrame(table)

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
        shown = [key for name in names for key in (f"sample_{name}", name) if key in self.estimates]
        return pd.DataFrame({name + end: source[name] for name in shown for end, source in sources})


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
    means: str = "sample",
    views: Mapping[Hashable, Any] | None = None,
) -> CalibratedMarket:
    """Estimate a market: yearly excess returns `excess_return + loading @ Y`, and their covariance.

    Each predictor is an Ornstein-Uhlenbeck process, and a return is regressed only on values known
    before its period began (see `known_before`). Returns faster than a predictor are summed to its
    periods. Where only some assets trade at weekends, those moves count on the Monday.

    Rows with a gap are dropped, and a `DataWarning` names the asset and the rows lost. There are
    also warnings for stale stretches and splits, for more assets than observations, and for a
    predictor that may be a random walk. Empty, constant, duplicated and linearly dependent assets
    are refused, as are fewer than 12 observations and a predictor that does not revert or persist.
    So are predictors that determine each other, or number half the observations. Near either, there
    is a warning.

    Args:
        returns: decimal simple total returns, a row a date and a column an asset. In any of the
            tables, the dates may be text or numbers, in the index or in a column.
        risk_free: a yearly rate in decimals, or a dated series of them, whose mean the market gets.
        predictors: up to 100 columns of dated values, in any units and at any frequency.
        frequency: of the returns, as in `read_returns`. Default: from their dates.
        shrinkage: of the correlations that the predictors' noise leaves, towards a common value:
            from 0 (the sample's) to 1 (all equal). Default: estimated.
        excess: whether the returns are in excess of the rate already, or the names of those that
            are. Default: those whose names say so, such as Mkt-RF, with a warning.
        rate_per: "period" if `risk_free` is the return on cash in each period, as French's RF is.
            Default: "year".
        means: "sample", or "shrunk" for posterior means, which serve far better on new data. That
            also corrects the bias in the predictors' speeds and loadings, shrinks the loadings,
            and takes a predictor that barely reverts with a warning. Notebook 20 has the prior.
        views: `{name: (premium, standard deviation)}`, yearly and in decimals: what you believe of
            an asset's mean excess return. Assets that move with it are revised too.

    Example:
        >>> pg.calibrate(returns, risk_free=0.03).summary()["volatility"].round(1).to_dict()
        {'Stocks': 0.2, 'Bonds': 0.1}
    """
    if shrinkage is not None and not 0 <= number("shrinkage", shrinkage) <= 1:
        raise ValueError(f"shrinkage must lie between 0 and 1, not {shrinkage!r}")
    choice("means", means, ("sample", "shrunk"))
    periods = by_period(returns, risk_free, predictors, frequency, excess, rate_per)
    data = line_up(periods)
    data.warnings += periods.faults
    _check_assets(data, shrinkage)
    dynamics = _predictor_dynamics(data, must_revert=means == "sample")
    estimates, errors, used = _estimate(data, dynamics, shrinkage)
    if means == "shrunk" or views is not None:
        _revise(estimates, errors, data, dynamics if means == "shrunk" else None, views)
    warn_of(data.warnings)
    return CalibratedMarket(estimates, errors, data.risk_free, data.sample, used)


def _revise(
    estimates: Labelled, errors: Labelled, data: Observations, shrunk: _Dynamics | None, views: Any
) -> None:
    """Put posterior figures in place of the sample's, which are kept under other names."""

    def put(name: str, value: Array, error: Array) -> None:
        for table, new in ((estimates, value), (errors, error)):
            table[f"sample_{name}"], table[name] = table[name], 0 * table[name] + new

    (rows, k), sigma = data.before.shape, estimates["covariance"].to_numpy()
    years, sample = rows * data.step, estimates["mean_excess_return"].to_numpy()
    prior = Prior(sigma, rows, years)
    belief = prior.premia(sample) if shrunk else Belief(sample, sigma / years)
    if views is not None:
        belief = with_views(belief, views, list(data.excess.columns))
    put("mean_excess_return", belief.mean, np.sqrt(np.diag(belief.covariance).clip(0)))
    if shrunk and k:
        # Kendall's bias in the persistence, which the loadings inherit through the shocks.
        persistence = np.exp(-shrunk.speed * data.step)
        truer = persistence + (1 + 3 * persistence) / rows * (1 + 3 / rows)
        speed = -np.log(np.minimum(truer, 0.5 ** (1 / rows))) / data.step
        names = "loading", "factor_covariance", "cross_covariance"
        loading, noise, cross = (estimates[name].to_numpy() for name in names)
        bias = np.linalg.solve(noise, cross.T).T * (speed - shrunk.speed)
        spread = np.atleast_2d(np.cov(data.before.T))
        put("loading", *prior.loadings(loading, bias, spread))
        put("speed", speed, shrunk.speed_error)
    none = np.zeros((1, 0))
    loading, error = (np.asarray(table.get("loading", none)) for table in (estimates, errors))
    centre = data.before.to_numpy().mean(0)
    doubt = np.sqrt(errors["mean_excess_return"].to_numpy() ** 2 + error**2 @ centre**2)
    put("excess_return", belief.mean - loading @ centre, doubt)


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


def _predictor_dynamics(data: Observations, must_revert: bool) -> _Dynamics:
    """Fit Y' = mean + persistence (Y - mean) + noise, where persistence = exp(-speed step)."""
    rows, k = data.before.shape
    _check_room(data)
    persistence, error, noise = np.empty(k), np.empty(k), np.empty((rows, k))
    for at, name in enumerate(data.before.columns):
        before, after = (frame.iloc[:, [at]].to_numpy() for frame in (data.before, data.after))
        if np.ptp(before) <= 1e-12 * np.abs(before).max():
            raise ValueError(f"predictor {name} is constant over the sample")
        fit = regress(after, before)
        persistence[at], noise[:, at] = fit.coefficients[1, 0], fit.residuals[:, 0]
        error[at] = fit.standard_errors(np.array([0, 1]))[0]
        plain_error = noise[:, at].std() / before.std() / np.sqrt(rows)  # as Dickey-Fuller takes it
        data.warnings += _check_persistence(name, persistence[at], plain_error, rows, must_revert)
    _check_independence(data, noise)
    decay = -np.log(persistence)
    return _Dynamics(
        speed=decay / data.step,
        speed_error=error / persistence / data.step,
        mean=data.before.to_numpy().mean(0),
        mean_error=noise.std(0) / np.abs(1 - persistence) / np.sqrt(rows),
        noise=noise * np.sqrt(2 * decay / (1 - persistence**2)),
    )


def _check_room(data: Observations) -> None:
    """Each predictor uses up two observations: for its loading, and for its shocks' covariance."""
    (rows, k), named = data.before.shape, listing(data.before.columns, 25)
    cause = f"{k} predictors ({named}) are too many for {rows} observations"
    if rows < 2 * k + 2:
        raise ValueError(f"{cause}, which can fit at most {rows // 2 - 1}: leave some out")
    if rows < 10 * k:
        data.warnings.append(f"{cause}: with under ten for each, the loadings are mostly noise")


def _check_independence(data: Observations, noise: Array) -> None:
    names, near = data.before.columns, ""
    for values in (noise, data.before.to_numpy()):
        if twins := listing(_dependent_columns(values, names), 25):
            raise ValueError(f"predictors {twins} determine each other: leave one out, or more")
        # The model reverts each on its own, so it would let them drift far further apart.
        near = listing(_dependent_columns(values, names, _NEARLY_COLLINEAR), 25) or near
    if near:
        data.warnings.append(f"predictors {near} are nearly collinear: better leave one out")


def _check_persistence(
    name: Hashable, persistence: float, error: float, rows: int, must_revert: bool
) -> list[str]:
    evidence = f"its autoregression coefficient is {persistence:.4f} (standard error {error:.2g})"
    if must_revert and persistence > 0.5 ** (2 / rows):
        raise ValueError(
            f"predictor {name} does not mean-revert within the sample: {evidence}, so a shock does "
            f"not halve in {rows // 2} periods. Use a ratio or a spread, not a trending level"
        )
    if persistence < 0.05:
        cause = f"predictor {name} does not persist from one period to the next"
        raise ValueError(f"{cause}, so it has no speed of mean reversion: {evidence}")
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


def _dependent_columns(values: Array, names: pd.Index, below: float = 1e-12) -> list[str]:
    """The columns in any linear relation, which shrinkage would hide: by default, an exact one."""
    if values.shape[1] < 2:
        return []
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(values.T))
    weight = np.linalg.norm(vectors[:, eigenvalues < below], axis=1)
    return list(names[weight > max(0.01, 3 * below**0.5) * weight.max()])
