"""A problem as plain data: for saving it, and for telling two problems apart."""

import datetime
import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array, Names
from pgdpo_lib.model import constraints
from pgdpo_lib.model.income import Income, return_covariance
from pgdpo_lib.model.market import Factors, Market, is_affine
from pgdpo_lib.model.mortality import LifeTable
from pgdpo_lib.model.problem import Consumption, Problem
from pgdpo_lib.model.utility import CRRA, Subsistence

_NUMBERS = ("horizon", "discount", "bequest")
_RETURNS = ("excess_return", "covariance", "loading")
_FACTORS = ("speed", "factor_mean", "factor_covariance", "cross_covariance")
_INCOME = ("growth", "volatility", "retirement", "replacement")
_ROWS = ("matrix", "bound", "equality")


def own_code(problem: Problem) -> list[str]:
    """The parts of a problem that are the user's code, which no record can hold."""
    is_smooth = any(isinstance(limit, constraints.Smooth) for limit in problem.constraints)
    parts = {
        "market": not is_affine(problem.market) or problem.market.support is not None,
        "utility": type(problem.utility) not in (CRRA, Subsistence),
        "constraints": is_smooth or bool(problem.feasible.moving),
        "consumption": bool(problem.consumption and problem.consumption._moves),
        "income growth": bool(problem.income and callable(problem.income.growth)),
        "mortality": callable(problem.mortality) and type(problem.mortality) is not LifeTable,
    }
    return [name for name, is_own in parts.items() if is_own]


def may_jump_in_time(problem: Problem) -> bool:
    """Whether some part is a function of time that need not be smooth."""
    return callable(problem.mortality) or bool(set(own_code(problem)) - {"utility"})


def to_record(problem: Problem) -> tuple[dict[str, Any], dict[str, Array]]:
    """A JSON header and numeric arrays that determine a problem without `own_code`."""
    market, limits = problem.affine_market("storage"), problem.portfolio_limits("storage")
    consumption = problem.consumption
    utility: Any = problem.utility
    header = {
        "gamma": float(utility.gamma),
        **{name: getattr(problem, name) for name in _NUMBERS},
        "risk_free": market.risk_free,
        "min_rate": consumption and float(consumption.min_rate),
        "max_rate": consumption and consumption.max_rate and float(consumption.max_rate),
        "assets": _stored(market.assets),
        "factor_names": _stored(market.factor_names),
        "row_labels": list(limits.row_labels),
        "leverage": limits.leverage,
        "volatility": limits.volatility,
    }
    if isinstance(utility, Subsistence):
        header["level"] = float(utility.level)
    arrays = {name: getattr(market, name) for name in _RETURNS + _FACTORS}
    if isinstance(table := problem.mortality, LifeTable):
        header["age"], arrays["life_table"] = table.age, table.dying.reset_index().to_numpy(float)
    elif problem.mortality:
        header["mortality"] = problem.mortality
    if income := problem.income:
        terms = {name: getattr(income, name) for name in _INCOME}
        header["income"] = {name: float(x) for name, x in terms.items() if x is not None}
        arrays["income_covariance"] = return_covariance(income, market)
    if limits.caps and limits.caps[-1].centre.any():
        arrays["benchmark"], header["tracking_error"] = limits.caps[-1]
    if problem.cost_rates.any():
        arrays["costs"] = problem.cost_rates
    return header, arrays | {name: getattr(limits, name) for name in _ROWS}


def from_record(header: dict[str, Any], arrays: dict[str, Array]) -> Problem:
    """The problem of `to_record`. Its affine constraints come back as one `Linear`."""
    factors = None
    if arrays["speed"].size:
        speed, mean, covariance, cross = (arrays[name] for name in _FACTORS)
        named = pd.Series(mean, _index(header["factor_names"]))
        factors = Factors(arrays["loading"], speed, named, covariance, cross)
    excess_return = pd.Series(arrays["excess_return"], _index(header["assets"]))
    limits: list[constraints.Constraint] = []
    if (bound := arrays["bound"]).size:
        lower = np.where(arrays["equality"], bound, -np.inf)
        limits += [constraints.Linear(arrays["matrix"], lower, bound)]
    limits += [constraints.Leverage(header["leverage"])] if header["leverage"] else []
    limits += [constraints.VolatilityCap(header["volatility"])] if header["volatility"] else []
    if "benchmark" in arrays:
        limits += [constraints.TrackingError(arrays["benchmark"], header["tracking_error"])]
    terms = {name: header[name] for name in _NUMBERS} | {"mortality": header.get("mortality", 0.0)}
    if "age" in header:
        terms["mortality"] = LifeTable(dict(arrays["life_table"]), header["age"])
    if "income" in header:
        terms["income"] = Income(**header["income"], return_covariance=arrays["income_covariance"])
    if header["min_rate"] is not None:
        terms["consumption"] = Consumption(header["max_rate"], header["min_rate"])
    market = Market(excess_return, arrays["covariance"], header["risk_free"], factors)
    gamma = header["gamma"]
    utility = Subsistence(gamma, header["level"]) if "level" in header else CRRA(gamma)
    problem = Problem(market, utility, constraints=limits, costs=arrays.get("costs", 0), **terms)
    object.__setattr__(problem.feasible, "row_labels", tuple(header["row_labels"]))
    return problem


def fingerprint(problem: Problem, *settings: Any) -> str:
    """A hash of the problem's numbers and of `settings`, which must be JSON values."""
    header, arrays = to_record(problem)
    del header["row_labels"]
    market = problem.market
    header |= {"assets": _plain(market.assets), "factor_names": _plain(market.factor_names)}
    digest = hashlib.sha256(json.dumps([header, settings]).encode())
    for array in arrays.values():
        # Rounded, since the last bits of a generated market depend on the thread count.
        digest.update(repr(array.shape).encode() + (array.astype(np.float32) + 0).tobytes())
    return digest.hexdigest()[:24]


def _plain(names: Names) -> list[Any] | None:
    if names is None:
        return None
    return [int(name) if isinstance(name, int | np.integer) else str(name) for name in names]


def _stored(name: Any) -> Any:
    """A name, or a tuple of names, in JSON. A type that JSON lacks becomes text, but for dates."""
    name = name.item() if isinstance(name, np.number | np.bool_) else name
    if isinstance(name, tuple):
        return [_stored(part) for part in name]
    if isinstance(name, datetime.date):
        return {"moment" if isinstance(name, datetime.datetime) else "day": name.isoformat()}
    return name if isinstance(name, int | float | None) else str(name)


def _restored(name: Any) -> Any:
    match name:
        case list():
            return tuple(map(_restored, name))
        case {"moment": moment}:
            return pd.Timestamp(moment)
        case {"day": day}:
            return datetime.date.fromisoformat(day)
    return name


def _index(names: list[Any] | None) -> pd.Index | None:
    return None if names is None else pd.Index(list(_restored(names)), object, tupleize_cols=False)
