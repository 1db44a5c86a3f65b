"""Fit and solve on what was known, trade on, and fit again."""

import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.calibration.calibrate import calibrate
from pgdpo_lib.calibration.observations import MIN_OBSERVATIONS, Periods, by_period, faults_in
from pgdpo_lib.calibration.record import Backtest, HoldOut
from pgdpo_lib.checks import Array, choice, number
from pgdpo_lib.deployment.policy import FixedWeights, Policy
from pgdpo_lib.deployment.solve import solve
from pgdpo_lib.deployment.trading import drift, settle
from pgdpo_lib.model import CRRA, FullyInvested, LongOnly, Problem, States
from pgdpo_lib.model.feasible_set import FeasibleSet
from pgdpo_lib.progress import progress
from pgdpo_lib.readers.frequency import periods_per_year
from pgdpo_lib.readers.reading import warn_of
from pgdpo_lib.recovery.qp import QuadraticProgram

_RULES = "solve", "Myopic", "Equal weights", "Minimum variance"
_Stage = tuple[slice, Array]  # the rows that are fitted, and those that are then traded


def backtest(
    problem: Problem,
    returns: pd.DataFrame | pd.Series,
    risk_free: float | pd.Series | pd.DataFrame = 0.03,
    predictors: pd.Series | pd.DataFrame | None = None,
    *,
    window: float = 10,
    refit: float = 1,
    expanding: bool = False,
    seed: int = 0,
    frequency: str | None = None,
    shrinkage: float | None = None,
    excess: bool | Sequence[Hashable] | None = None,
    rate_per: str | None = None,
    means: str = "sample",
    views: Mapping[Hashable, Any] | None = None,
) -> Backtest:
    """Walk through the data: calibrate and solve on the past, trade on, and do so again.

    Each rule starts at its own target. Its holdings then drift with prices, and at the start of
    each period it trades on what was known, and pays the problem's costs. Wealth counts as 1,
    nothing is consumed, and the clock restarts at each refit and at the horizon.

    The rules are the policy, the same without its hedge, equal weights, and minimum variance. The
    last two are fully invested, and traded all the way each period. Minimum variance also keeps
    the problem's limits, or where those are not fixed or rule that out, is long only.

    The refits' warnings come as one, and an error names the date of its refit.

    Args:
        problem: with power utility and no income. Its market is replaced by the fitted one, so
            limits and costs go by name, or else by the order of the columns.
        returns: as in `calibrate`, like `risk_free`, `predictors`, `frequency`, `shrinkage`,
            `excess`, `rate_per`, `means` and `views`. Periods with a gap are skipped.
        window: the years of data in each fit. The test begins after the first.
        refit: the years between fits, to the nearest period.
        expanding: whether each fit takes all the data so far.
        seed: of `solve`.

    Example:
        >>> test = pg.backtest(problem, returns, window=5, refit=2, means="shrunk")
        >>> list(test.turnover)
        ['solve', 'Myopic', 'Equal weights', 'Minimum variance']
    """
    choice("expanding", expanding, (False, True))
    data = by_period(returns, risk_free, predictors, frequency, excess, rate_per)
    rows, periods = _usable(data), periods_per_year(data.frequency)
    length = round(number("window", window, above=0) * periods)
    stride = max(1, round(number("refit", refit, above=0) * periods))
    if len(later := rows[rows >= rows[:1].sum() + length]) < MIN_OBSERVATIONS:
        cause = f"window: {window:g} years leave fewer than {MIN_OBSERVATIONS} periods to test"
        raise ValueError(f"{cause}, of {len(rows) / periods:.3g} years of complete data")
    parts = np.split(later, np.flatnonzero(np.diff((later - later[0]) // stride)) + 1)
    stages = [(slice(0 if expanding else part[0] - length, part[0]), part) for part in parts]
    options = {"frequency": frequency, "shrinkage": shrinkage, "rate_per": rate_per or "year"}
    sources = {"risk_free": risk_free, "predictors": predictors, "means": means, "views": views}
    with warnings.catch_warnings(record=True, action="always") as caught:
        if skipped := len(data.returns) - later[0] - len(later):
            warn_of([f"{skipped} periods of the test lack data, and were skipped"])
        test = _walk(problem, data, stages, _RULES, seed, options | sources)
    warn_of(_gathered([str(warning.message) for warning in caught or ()]))
    return test


def hold_out(
    problem: Problem,
    returns: pd.DataFrame | pd.Series,
    risk_free: float | pd.Series | pd.DataFrame = 0.03,
    predictors: pd.Series | pd.DataFrame | None = None,
    *,
    share: float = 0.25,
    seed: int = 0,
    frequency: str | None = None,
    shrinkage: float | None = None,
    excess: bool | Sequence[Hashable] | None = None,
    rate_per: str | None = None,
    means: str = "sample",
    views: Mapping[Hashable, Any] | None = None,
) -> HoldOut:
    """A `backtest` with one fit, on the earlier rows, and with its first three rules.

    Args:
        problem: as in `backtest`, like `returns`, `risk_free`, `predictors`, `seed`, `frequency`,
            `shrinkage`, `excess`, `rate_per`, `means` and `views`.
        share: of the complete rows that is held out.

    Example:
        >>> list(pg.hold_out(problem, returns, share=0.25).scores().index)
        ['solve', 'Myopic', 'Equal weights']
    """
    if number("share", share, at_least=0) >= 1:
        raise ValueError(f"share must be below 1, not {share!r}")
    rows = _usable(data := by_period(returns, risk_free, predictors, frequency, excess, rate_per))
    if len(later := rows[round(len(rows) * (1 - share)) :]) < MIN_OBSERVATIONS:
        raise ValueError(f"fewer than {MIN_OBSERVATIONS} usable periods are held out")
    options = {"frequency": frequency, "shrinkage": shrinkage, "rate_per": rate_per or "year"}
    sources = {"risk_free": risk_free, "predictors": predictors, "means": means, "views": views}
    test = _walk(problem, data, [(slice(later[0]), later)], _RULES[:3], seed, options | sources)
    return HoldOut(*(getattr(test, field.name) for field in fields(HoldOut)))


def _usable(data: Periods) -> Array:
    is_known = data.returns.notna().all(axis=1) & data.before.notna().all(axis=1)
    return np.flatnonzero(is_known & data.rates.notna())


def _walk(
    problem: Problem, data: Periods, stages: list[_Stage], names: tuple, seed: int, options: dict
) -> Backtest:
    if not isinstance(problem, Problem) or type(problem.utility) is not CRRA or problem.income:
        raise ValueError("problem must be a Problem with CRRA utility and no income")
    periods = periods_per_year(data.frequency)
    tested = np.concatenate([rows for _, rows in stages])
    warn_of(data.warnings + faults_in(data.returns.iloc[tested]), 3)  # `calibrate` sees the rest
    earned, cash = data.returns.to_numpy(), data.rates.to_numpy() / periods
    held: dict[str, Array] = {}
    books: dict[str, list[Array]] = {name: [] for name in names}
    for fitted, rows in progress(stages, "testing"):
        try:  # the returns are total ones by now, whatever they were
            market = calibrate(data.returns.iloc[fitted], excess=False, **options)
            policy = solve(replace(problem, market=market), seed=seed)
        except ValueError as error:
            error.args = (f"the fit for {data.returns.index[rows[0]]:%Y-%m-%d} failed: {error}",)
            raise
        clock, costs = (rows - rows[0]) / periods % problem.horizon, policy.problem.cost_rates
        states = States(clock, 1.0, data.before.to_numpy()[rows])
        for name in names:
            rule = _rule(name, policy)
            has_band = isinstance(rule, Policy) and costs.any()
            targets = rule._weights(states[:1] if has_band else states)[:, None]
            for i, row in enumerate(rows):
                before = held.get(name, targets[0])
                weights = rule._trade(states[[i]], before) if has_band else targets[i]
                paid, moved = settle(before, weights, costs)
                gain = weights @ (earned[row] - cash[row])
                held[name] = drift(weights, 1 + earned[row], 1 + cash[row])[1]
                net = gain - paid * (1 + cash[row] + gain)
                books[name].append(np.r_[net, moved, paid, weights[0]])
    dates, assets = data.returns.index[tested], data.returns.columns
    tables = {name: np.array(book) for name, book in books.items()}
    columns = ({name: table[:, i] for name, table in tables.items()} for i in range(3))
    gains, turnover, costs_paid = (pd.DataFrame(by_rule, dates) for by_rule in columns)
    kept = {name: pd.DataFrame(table[:, 3:], dates, assets) for name, table in tables.items()}
    growth = (1 + gains.add(cash[tested], axis=0)).clip(lower=0)  # a loss of everything is final
    return Backtest(policy, kept, gains, growth, periods, turnover, costs_paid)


def _rule(name: str, policy: Policy) -> Any:
    if name in ("solve", "Myopic"):
        return policy if name == "solve" else policy.myopic()
    problem, market = policy.problem, policy.problem.affine_market("backtest")
    weights = np.full(market.n, 1 / market.n)
    if name == "Minimum variance":
        try:
            limits = FeasibleSet.of([*problem.constraints, FullyInvested()], market).fixed(name)
        except ValueError:
            limits = FeasibleSet.of([LongOnly(), FullyInvested()], market)
        weights = QuadraticProgram(market.covariance, limits).solve(0 * weights).weights[0]
    return FixedWeights(problem, weights, 1.0 if problem.consumption else None)


def _gathered(messages: list[str]) -> list[str]:
    """One message, with the first of each kind. Kinds differ in more than their numbers."""
    kinds: dict[str, list[str]] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"[\d.,-]+", "", message), []).append(message)
    lines = [same[0] + f" [{len(same)} like this]" * (len(same) > 1) for same in kinds.values()]
    return ["\n".join(lines)] if lines else []
