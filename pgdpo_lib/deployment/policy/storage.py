"""A policy as a file, and a test that two problems are the same which needs no stored code."""

from typing import Any

import numpy as np
import torch
from scipy.interpolate import make_interp_spline

from pgdpo_lib.checks import Array, listing
from pgdpo_lib.deployment.extensions.assembly import state_space
from pgdpo_lib.deployment.extensions.mortality import hazard
from pgdpo_lib.deployment.numerics import Basis, Field, Warp, WealthAxis, clock
from pgdpo_lib.deployment.trading import Band
from pgdpo_lib.files import Arrays, File, Header, load_archive, save_archive
from pgdpo_lib.model import Domain, Problem, States, consumption_rates, support_of
from pgdpo_lib.model.serialisation import from_record, own_code, to_record

# 3 added a life table to format 2, and 4 costs and benchmarks.
_FORMAT, _VERSION = "pgdpo policy", 4
_AXIS = ("span", "outlay", "final", "interest")
_STATUS = ("converged", "changes", "hedges")
_Signature = dict[str, Array]
_Stored = tuple[Problem, Field, Domain, Band | None, list[Any]]  # the last as `_STATUS` names them


def write_policy(
    path: File, problem: Problem, field: Field, domain: Domain, band: Band | None, status: Header
) -> None:
    code, basis = own_code(problem), field.basis
    header, arrays = ({}, {}) if code else to_record(problem)
    header |= status | {"own_code": code, "power": field.power}
    header |= {"offset": field.offset, "onset": field.onset}
    arrays |= {"knots": field.knots, "coefficients": field.coefficients, "nodes": field.axis.nodes}
    arrays |= {"mean": basis.mean, "whitening": basis.whitening, "centres": basis.centres}
    arrays |= {"warp": np.array(basis.warp), "paces": field.rates}
    arrays["axis"] = np.array([getattr(field.axis, name) for name in _AXIS])
    arrays["domain"] = np.column_stack([domain.wealth, domain.factor_range(problem)])
    arrays |= band._asdict() if band else {}
    if code:
        arrays |= {f"probed {part}": values for part, values in signature(problem, domain).items()}
    save_archive(path, _FORMAT, _VERSION, header, arrays)


def read_policy(path: File, problem: Problem | None) -> _Stored:
    if not isinstance(problem, Problem | None):
        raise ValueError(f"problem must be a Problem, not {problem!r}")
    header, arrays = load_archive(path, _FORMAT, _VERSION)
    try:
        if header["version"] == 1:
            _upgrade(header, arrays)
        ends, status = arrays["domain"], [header[name] for name in _STATUS]
        domain = Domain(tuple(ends[:, 0]), tuple(ends[:, 1:]))
        basis = Basis(arrays["mean"], arrays["whitening"], arrays["centres"], Warp(*arrays["warp"]))
        axis = WealthAxis(arrays["nodes"], *arrays["axis"])
        curve = arrays["knots"], header["offset"], arrays["coefficients"], arrays["paces"]
        field = Field(basis, axis, header["power"], *curve, header["onset"])
        code = header["own_code"]
        stored = None if code else from_record(header, arrays)
        has_costs = stored and stored.cost_rates.any()
        band = Band(*(arrays[name] for name in Band._fields)) if has_costs else None
    except KeyError as error:
        raise ValueError(f"path: {path} is damaged, since it lacks {error}") from None
    except (TypeError, IndexError) as error:
        raise ValueError(f"path: {path} is damaged ({error})") from error
    if problem is None:
        if stored is None:
            cause = f"{path} was solved with your own code for the {listing(code)}"
            advice = "Pass that problem as Policy.load(path, problem=problem)"
            raise ValueError(f"problem: {cause}, which a file cannot hold. {advice}")
        return stored, field, domain, band, status
    probed = {name.removeprefix("probed "): a for name, a in arrays.items() if "probed " in name}
    if part := difference(signature(stored, domain) if stored else probed, problem, domain):
        raise ValueError(f"problem: {path} was solved for a different problem, with other {part}")
    return problem, field, domain, band, status


def signature(problem: Problem, domain: Domain) -> _Signature:
    """What each part of a problem gives at fixed states, reduced to a few numbers a state."""
    market, feasible, space = problem.market, problem.feasible, state_space(problem)
    states = space.probes(domain)
    far = states.with_wealth(states.wealth * np.exp(6 * np.sin(np.arange(len(states)))))
    mix, coefficients = 2 + np.sin(np.arange(max(market.n, len(feasible.bound)))), []
    for _, local in space.coefficients(states):
        motion = local.motion(np.broadcast_to(mix[: market.n], local.excess_return.shape))
        parts = *motion[:3], motion.covariance.whole()
        coefficients.append(np.column_stack([part.reshape(len(part), -1) for part in parts]))

    def limits(at: States) -> Array:
        bounds = np.arcsinh(feasible.bounds_at(at)) @ mix[: len(feasible.bound)]
        rates = consumption_rates(problem.consumption, at) if problem.consumption else 0 * bounds
        return np.column_stack([bounds, rates])

    amounts = torch.from_numpy(np.r_[states.wealth, far.wealth])
    return _outline(problem) | {
        "market coefficients or income": np.vstack(coefficients),
        "mortality": hazard(problem, states.t),
        "bounds on weights or consumption": np.vstack([limits(states), limits(far)]),
        "constraint rows": np.r_[feasible.matrix @ mix[: market.n], feasible.equality],
        "values of the utility": torch.stack(problem.utility.derivatives(amounts)).numpy(),
    }


def difference(expected: _Signature, problem: Problem, domain: Domain) -> str:
    """The first part in which `problem` does not give the `expected` signature; else empty."""
    for read in (_outline, lambda _: signature(problem, domain)):  # sizes first: probing needs them
        for part, values in read(problem).items():
            other = expected.get(part, np.zeros(0))
            if values.shape != other.shape or not _close(values, other):
                return part
    return ""


def _close(values: Array, other: Array) -> bool:
    if values.dtype.kind == "U":
        return np.array_equal(values, other)
    # Rounding differs between processors, and a sum near zero keeps that of its larger terms.
    rounding = 1e-12 * np.nan_to_num(np.abs(other), posinf=0).clip(max=1).max(initial=0)
    return np.allclose(values, other, 1e-7, rounding, equal_nan=True)


def _outline(problem: Problem) -> _Signature:
    market, feasible, income = problem.market, problem.feasible, problem.income
    terms = problem.horizon, problem.discount, problem.bequest, bool(problem.consumption)
    limits = len(feasible.bound), feasible.leverage or 0, feasible.volatility or 0
    return {
        "numbers of assets or factors": np.array([market.n, market.k], float),
        "asset names": np.array([str(name) for name in market.assets or ()], str),
        "support": support_of(market),
        "horizon, discount, bequest or consumption": np.array(terms, float),
        "income": np.array([income.retirement, income.replacement] if income else [], float),
        "constraints": np.array(limits),
        "benchmark": np.ravel([np.r_[cap] for cap in feasible.caps if cap.centre.any()]),
        "costs": problem.cost_rates if problem.cost_rates.any() else np.zeros(0),
    }


def _upgrade(header: Header, arrays: Arrays) -> None:
    """Format 1 had power utility, no wealth axis, the default domain and a clock that is linear."""
    problem, axis = from_record(header, arrays), WealthAxis()
    header |= {"own_code": [], "power": -header["gamma"], "offset": 1e30}
    arrays |= {"mean": arrays["factor_mean"], "coefficients": arrays["coefficients"][:, None]}
    arrays |= {"nodes": axis.nodes, "axis": np.array([getattr(axis, name) for name in _AXIS])}
    times = clock(arrays["knots"], header["offset"])
    arrays["paces"] = make_interp_spline(times, arrays["coefficients"])(times, 1)
    arrays["warp"] = np.array(Warp.none(problem.market.k))
    arrays["domain"] = np.column_stack([Domain().wealth, Domain().factor_range(problem)])
