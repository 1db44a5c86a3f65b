"""What `solve`, `evaluate` and simulation ask of a policy, and two simple ones."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array, aligned, floats, number
from pgdpo_lib.deployment.dynamics import StateSpace
from pgdpo_lib.deployment.extensions.assembly import state_space
from pgdpo_lib.deployment.solver import Action
from pgdpo_lib.deployment.trading import TradeQP
from pgdpo_lib.model import Control, Problem, States, consumption_rates
from pgdpo_lib.model.costs import holdings_by_asset, require_weights
from pgdpo_lib.model.problem import require_tradable

_FEASIBILITY_TOLERANCE = 1e-7


def read_states(problem: Problem, t: Any, wealth: Any, factors: Any, income: Any) -> States:
    """States from what a caller passes: scalars, arrays, or factors labelled by name."""
    market = problem.market
    if factors is None and market.k:
        raise ValueError(f"factors must be given, since the market has {market.k}")
    names = market.factor_names
    if isinstance(factors, pd.DataFrame):
        factors = aligned("factors", factors, (len(factors), market.k), (None, names))
    elif isinstance(factors, Mapping) or (isinstance(factors, pd.Series) and market.k > 1):
        factors = aligned("factors", factors, (market.k,), (names,))
    elif market.k == 1 and floats("factors", factors).ndim == 1:
        factors = np.asarray(factors, dtype=float)[:, None]
    return state_space(problem).states(t, wealth, factors, income)


def _call(space: StateSpace, method: Callable[..., Any], states: States) -> Any:
    """A function of the state, which is told the space's `extras` only if it takes them."""
    extras = {
        name: getattr(states, name)
        for name in space.extras
        for parameter in inspect.signature(method).parameters.values()
        if parameter.name == name or parameter.kind is parameter.VAR_KEYWORD
    }
    return method(states.t, states.wealth, states.factors, **extras)


def action_of(space: StateSpace, policy: Any, states: States, checked: Any = True) -> Action:
    """What any policy does, which must be feasible at the states that are `checked`.

    A policy has `control(states)`, or `weights(t, wealth, factors)` and, if the problem has
    consumption, `consumption(t, wealth, factors)`. Either may also take `income`.
    """
    return weights_and_action(space, policy, states, checked)[1]


def weights_and_action(
    space: StateSpace, policy: Any, states: States, checked: Any = True
) -> tuple[Array, Action]:
    weights, amount = _control(space, policy, states)
    action = Action(space.motion(states, weights), amount / states.wealth)
    if np.any(checked):
        _require_feasible(space, states, weights, action, checked)
        overspends = checked & space.is_broke(states) & (amount > space.most_spent(states))
        if overspends.any():
            _require_no_borrowing(space, policy, states[overspends].with_wealth(0))
    return weights, action


def _control(space: StateSpace, policy: Any, states: States) -> Control:
    problem, market, count = space.problem, space.problem.market, len(states)
    if hasattr(policy, "control"):
        own = getattr(policy, "problem", problem)
        if space.extras and not state_space(own).extras:
            states = States(states.t, states.wealth, states.factors)
        weights, amount = policy.control(states)
        names = own.market.assets
        if names and market.assets and names != market.assets:
            weights = pd.DataFrame(weights, columns=names)
    else:
        for method in ["weights"] + ["consumption"] * bool(problem.consumption):
            if not callable(getattr(policy, method, None)):
                raise ValueError(f"policy must have a method {method}(t, wealth, factors)")
        weights = _call(space, policy.weights, states)
        amount = _call(space, policy.consumption, states) if problem.consumption else 0.0
    if np.ndim(weights) == 2:
        rows = count if len(weights) == count else 1
        weights = aligned("policy weights", weights, (rows, market.n), (None, market.assets))
    else:
        weights = aligned("policy weights", weights, (market.n,), (market.assets,))
    weights = np.broadcast_to(weights, (count, market.n))
    if not problem.consumption:
        return Control(weights, np.zeros(count))
    if (amounts := floats("policy consumption", amount)).size not in (1, count):
        raise ValueError(f"policy consumption must have shape ({count},), not {amounts.shape}")
    return Control(weights, np.broadcast_to(amounts.reshape(-1), count))


def _require_no_borrowing(space: StateSpace, policy: Any, broke: States) -> None:
    with np.errstate(all="ignore"):
        ratio = _control(space, policy, broke).consumption / space.most_spent(broke)
    if ratio.max() > 1 + _FEASIBILITY_TOLERANCE:
        raise ValueError(
            f"policy is infeasible: with no wealth, it consumes {ratio.max():.4g} times its income "
            f"at {broke.describe(int(ratio.argmax()))}"
        )


def _require_feasible(
    space: StateSpace, states: States, weights: Array, action: Action, checked: Any
) -> None:
    problem, feasible, rate = space.problem, space.problem.feasible, action.rate
    excess = feasible.violation(weights, states=states)
    for centre, limit in feasible.caps:
        motion = space.motion(states, weights - centre) if centre.any() else action.motion
        excess = np.column_stack([excess, np.sqrt(motion.covariance.variance) - limit])
    excess *= np.reshape(checked, (-1, 1)) / np.abs(weights).max(1, keepdims=True).clip(1)
    if excess.max(initial=0) > _FEASIBILITY_TOLERANCE:
        state, row = np.unravel_index(excess.argmax(), excess.shape)
        raise ValueError(
            f"policy is infeasible: it breaks [{feasible.labels[row]}] by "
            f"{excess.max():.3g} at {states.describe(int(state))}"
        )
    if problem.consumption:
        lower, upper = consumption_rates(problem.consumption, states).T
        outside = np.maximum(lower - rate, rate - upper) > _FEASIBILITY_TOLERANCE * rate.clip(1)
        if (bad := (outside | (rate <= 0)) & checked).any():
            i = int(bad.argmax())
            raise ValueError(
                f"policy is infeasible: its consumption rate {rate[i]:.4g} is not positive and "
                f"within [{lower[i]:g}, {upper[i]:g}] at {states.describe(i)}"
            )


class FeedbackRule:
    """The calls that users make, on top of `control`."""

    problem: Problem

    def control(self, states: States) -> Control:
        """Weights and consumption together, as arrays."""
        state_space(self.problem).require_extras(states.income)
        return Control(self._weights(states), self._consumption(states))

    def weights(
        self, t: Any, wealth: Any = 1.0, factors: Any = None, *, income: Any = None
    ) -> Array | pd.DataFrame:
        """Risky weights (B, n) at calendar time `t`; a DataFrame if the assets have names."""
        return self._named(self._weights(read_states(self.problem, t, wealth, factors, income)))

    def consumption(
        self, t: Any, wealth: Any = 1.0, factors: Any = None, *, income: Any = None
    ) -> Array:
        """The amount consumed a year, (B,); zero if the problem has no consumption."""
        return self._consumption(read_states(self.problem, t, wealth, factors, income))

    def _named(self, weights: Array) -> Array | pd.DataFrame:
        assets = self.problem.market.assets
        return weights if assets is None else pd.DataFrame(weights, columns=list(assets))

    def _weights(self, states: States) -> Array:
        raise NotImplementedError

    def _consumption(self, states: States) -> Array:
        raise NotImplementedError


class TradingRule(FeedbackRule):
    """A rule that looks at what is held."""

    def trade(
        self, t: Any, wealth: Any, holdings: Any, factors: Any = None, *, income: Any = None
    ) -> Array | pd.DataFrame:
        """The weights (B, n) after trading, from the weights `holdings` before: (n,) or (B, n).

        By name, an asset that is left out is not held. Inside the band the holdings come back
        exactly, and the result meets every limit. Without costs it is `weights`.
        """
        states = read_states(self.problem, t, wealth, factors, income)
        held = holdings_by_asset(holdings, self.problem.market)
        if len(states) == 1 < len(held):
            states = states[np.zeros(len(held), int)]
        if len(held) not in (1, len(states)):
            raise ValueError(f"holdings must have 1 or {len(states)} rows, not {len(held)}")
        require_weights(held, lambda: self._weights(states))
        return self._named(self._trade(states, np.broadcast_to(held, (len(states), held.shape[1]))))

    def _trade(self, states: States, held: Array) -> Array:
        raise NotImplementedError


class SinglePeriod(TradingRule):
    """A policy to compare with: today's best mean and variance, less a multiple of the costs.

    It takes no view of what comes next, and does not consume. Its `weights` are the myopic ones.

    Args:
        problem: the one that it acts in, with no consumption.
        multiplier: on the costs. They are spread over 1 / multiplier years.
    """

    def __init__(self, problem: Problem, multiplier: float) -> None:
        require_tradable(problem, "SinglePeriod")
        self.problem, self._market = problem, problem.affine_market("SinglePeriod")
        self._charge = number("multiplier", multiplier, at_least=0) * problem.cost_rates
        self._program = TradeQP(self._market.covariance, problem.feasible)

    def _trade(self, states: States, held: Array, share: float = 1.0) -> Array:
        gamma, labels = self.problem.risk_aversion("costs"), self.problem.feasible.labels
        premia, charge = self._market.expected_excess(states.factors), share * self._charge
        margins = np.zeros((len(held), len(labels)))
        return self._program(premia / gamma, np.tile(charge / gamma, (len(held), 1)), held, margins)

    def _weights(self, states: States) -> Array:
        return self._trade(states, np.zeros((len(states), self._market.n)), share=0.0)

    def _consumption(self, states: States) -> Array:
        return np.zeros(len(states))


class FixedWeights(FeedbackRule):
    """A policy to compare with, which always rebalances to the same weights.

    Args:
        problem: the one that it acts in.
        weights: (n,), or by name.
        consumption: a yearly rate C / X, or a function such as another policy's `consumption`.
    """

    def __init__(
        self, problem: Problem, weights: Any, consumption: float | Callable[..., Any] | None = None
    ) -> None:
        market = problem.market
        if (consumption is None) != (problem.consumption is None):
            raise ValueError("consumption must be given exactly if the problem has consumption")
        self.problem = problem
        self._fixed = aligned("weights", weights, (market.n,), (market.assets,))
        rate = consumption or 0
        self._spending = rate if callable(rate) else number("consumption", rate)

    def _weights(self, states: States) -> Array:
        return np.tile(self._fixed, (len(states), 1))

    def _consumption(self, states: States) -> Array:
        if callable(self._spending):
            return _call(state_space(self.problem), self._spending, states)
        return self._spending * states.wealth


def warmed(policy: object) -> object:
    """The same policy, for one long run of calls at similar states, if it has such a form."""
    return getattr(type(policy), "_warmed", lambda same: same)(policy)
