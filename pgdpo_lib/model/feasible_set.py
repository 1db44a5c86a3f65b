"""The set of weights that a list of constraints allows, in the form that solvers need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import daqp
import numpy as np
import scipy  # loads each of its parts on first use

from pgdpo_lib.checks import Array, listing
from pgdpo_lib.model.constraints import KINDS, Affine, Cap, Constraint, Leverage, caps_of
from pgdpo_lib.model.market import Diffusion, is_affine
from pgdpo_lib.model.moving_bound import NO_BOUND, MovingBound
from pgdpo_lib.model.states import States

MAX_ROWS = 10_000
DAQP_EQUALITY = 5  # daqp's code for a row that is always active

_Row = tuple[Array, float, bool, str]  # coefficients, bound, whether an equality, label
_Entry = tuple[int, int, int]  # a row, its column in a moving bound, and the sign that it takes


class InfeasibleError(ValueError):
    """The constraints cannot all hold. `conflict` names a set of them that clash."""

    def __init__(self, conflict: Sequence[str], detail: str = "") -> None:
        self.conflict, self._detail = tuple(conflict), detail
        # The few general limits say more than the many single-asset bounds, so they go first.
        ordered = sorted(conflict, key=lambda label: label.startswith(("LongOnly", "WeightB")))
        named = listing((f"[{label}]" for label in ordered), 25)
        super().__init__(f"constraints are infeasible: these cannot all hold: {named}{detail}")

    def __reduce__(self) -> tuple[Any, ...]:
        """An error that comes back from a worker is built again from these."""
        return type(self), (self.conflict, self._detail), self.__dict__


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """matrix @ pi <= bound (= where `equality`), with any leverage limit and caps on risk.

    Where a row's bound moves with the state, `bound` holds `NO_BOUND` and `bounds_at` the values.
    """

    matrix: Array  # (m, n)
    bound: Array  # (m,)
    equality: Array  # (m,), boolean
    row_labels: tuple[str, ...]
    leverage: float | None = None
    caps: tuple[Cap, ...] = ()
    moving: Mapping[MovingBound, list[_Entry]] = field(default_factory=dict)

    @classmethod
    def of(cls, constraints: Sequence[Constraint], market: Diffusion) -> "FeasibleSet":
        """Compile the constraints, and raise `InfeasibleError` if nothing satisfies them."""
        rows: list[_Row] = []
        moving: dict[MovingBound, list[_Entry]] = {}
        for constraint in constraints:
            if not isinstance(constraint, KINDS):
                raise ValueError(f"constraints: {constraint!r} is not a constraint object")
            if not isinstance(constraint, Affine):
                continue
            for label, row, lower, upper in constraint.rows(market):
                if lower == upper:
                    rows.append((row, upper, True, f"{label} = {upper:g}"))
                    continue
                for sign, relation, side in ((-1, ">=", lower), (1, "<=", upper)):
                    if isinstance(side, tuple):
                        moving.setdefault(side[0], []).append((len(rows), side[1], sign))
                        text = f"{label} {relation} f(t, wealth, factors)"
                        rows.append((sign * row, NO_BOUND, False, text))
                    elif np.isfinite(side):
                        text = f"{label} {relation} {side:g}"
                        rows.append((sign * row, sign * side, False, text))
        if len(rows) > MAX_ROWS:
            raise ValueError(f"constraints: at most {MAX_ROWS} rows are supported: got {len(rows)}")
        caps = caps_of(constraints, market)
        leverages = [float(c.limit) for c in constraints if isinstance(c, Leverage)]
        result = cls._from_rows(rows, market.n, min(leverages, default=None), caps)
        if result.leverage and (result.box[0] >= 0).all():  # without shorts it is a plain row
            total = (np.ones(market.n), result.leverage, False, result.labels[len(rows)])
            result = cls._from_rows([*rows, total], market.n, None, caps)
        result.require_a_point()
        if is_affine(market):
            result.require_room_below_the_caps(market.covariance)
        return replace(result, moving=moving)

    @classmethod
    def _from_rows(
        cls, rows: list[_Row], n: int, leverage: float | None, caps: tuple[Cap, ...]
    ) -> "FeasibleSet":
        matrix, bound, equality, labels = zip(*rows, strict=True) if rows else ((),) * 4
        arrays = np.reshape(matrix, (-1, n)), np.array(bound, float), np.array(equality, bool)
        return cls(*arrays, labels, leverage, caps)

    @property
    def labels(self) -> tuple[str, ...]:
        """One label a multiplier: the rows, then the leverage limit, then the caps."""
        leverage = [f"Leverage <= {self.leverage:g}"] if self.leverage else []
        return (*self.row_labels, *leverage, *(f"{cap.kind} <= {cap.limit:g}" for cap in self.caps))

    @property
    def volatility(self) -> float | None:
        """The limit of the `VolatilityCap`, if there is one."""
        return next((cap.limit for cap in self.caps if not cap.centre.any()), None)

    def fixed(self, purpose: str) -> "FeasibleSet":
        """This set, if it is the same at every state as `purpose` requires."""
        if self.moving:
            raise ValueError(
                f"constraints: {purpose} cannot take a bound that is a function, as in "
                f"{listing(self.moving)}; solve and evaluate can"
            )
        return self

    @property
    def moving_rows(self) -> list[int]:
        return [row for entries in self.moving.values() for row, _, _ in entries]

    def moving_bounds(self, states: States) -> Array:
        """The bound of each of the `moving_rows` at each state."""
        parts = [np.zeros((len(states), 0))]
        for function, entries in self.moving.items():
            _, columns, signs = np.transpose(entries)
            parts.append(signs * function(states)[:, columns])
        return np.hstack(parts)

    def bounds_at(self, states: States) -> Array:
        """The bound of each row at each state, (B, m)."""
        bounds = np.tile(self.bound, (len(states), 1))
        bounds[:, self.moving_rows] = self.moving_bounds(states)
        return bounds

    @property
    def is_bound(self) -> Array:
        """Whether each row is a fixed inequality on a single asset, (m,)."""
        is_single = np.count_nonzero(self.matrix, axis=1) == 1
        return is_single & ~self.equality & (self.bound < NO_BOUND)

    def tightest_bounds(self) -> tuple[Array, Array]:
        """The row that bounds each asset from below and above (or -1), and where; each (2, n)."""
        n, single = self.matrix.shape[1], np.flatnonzero(self.is_bound)
        rows, limits = np.full((2, n), -1), np.full((2, n), [[-np.inf], [np.inf]])
        for row, asset in zip(single, np.nonzero(self.matrix[single])[1], strict=True):
            slope = self.matrix[row, asset]
            where, limit = (int(slope > 0), asset), self.bound[row] / slope + 0.0
            if slope * (limits[where] - limit) > 0:
                rows[where], limits[where] = row, limit
        return rows, limits

    @property
    def box(self) -> Array:
        """The least and the most that single-asset rows, equalities too, allow each weight."""
        return self._as_inequalities().tightest_bounds()[1]

    def violation(
        self, weights: Array, covariance: Array | None = None, *, states: States | None = None
    ) -> Array:
        """By how much weights (B, n) exceed each limit of `labels`; negative values are slack."""
        bound = self.fixed("violation").bound if states is None else self.bounds_at(states)
        excess = weights @ self.matrix.T - bound
        parts = [np.where(self.equality, np.abs(excess), excess)]
        if self.leverage:
            parts.append(np.abs(weights).sum(1) - self.leverage)
        if covariance is not None:
            parts += [cap.risk(weights, covariance) - cap.limit for cap in self.caps]
        return np.column_stack(parts)

    def as_polyhedron(self) -> "FeasibleSet":
        """Linear rows only. A leverage limit splits pi into long and short parts, 2n variables.

        The first rows match `labels`; the caps are left out.
        """
        if not self.leverage:
            return replace(self, caps=())
        size = 2 * self.matrix.shape[1]
        return FeasibleSet(
            np.vstack([np.hstack([self.matrix, -self.matrix]), np.ones(size), -np.eye(size)]),
            np.r_[self.bound, self.leverage, np.zeros(size)],
            np.r_[self.equality, np.zeros(size + 1, dtype=bool)],
            (*self.labels[: len(self.bound) + 1], *[""] * size),
        )

    def polyhedron_hessian(self, hessian: Array) -> Array:
        """The Hessian in the variables of `as_polyhedron`, still positive definite."""
        if not self.leverage:
            return hessian
        # A small charge on long * short is zero at the optimum, so the solution stays exact.
        least = np.linalg.eigvalsh(hessian)[..., :1, None]
        coupling = least * np.eye(hessian.shape[-1]) - hessian
        return np.block([[hessian, coupling], [coupling, hessian]])

    def independent_rows(self) -> Array:
        """Indices of all rows but those equalities that other equalities imply."""
        keep, equal = ~self.equality, np.flatnonzero(self.equality)
        if equal.size:
            rows = self._normalised()[0][equal]
            order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1]
            keep[equal[order[: np.linalg.matrix_rank(rows)]]] = True
        return np.flatnonzero(keep)

    def interior_point(self) -> Array:
        """Weights that meet the equalities and hold every other row strictly."""
        matrix, bound = self._normalised()
        result = _widest_margin(matrix, bound, self.equality)
        if result.x[-1] <= 1e-9:
            rows = np.flatnonzero(~self.equality)[result.ineqlin.marginals < -1e-9]
            named = listing(f"[{self.row_labels[i]}]" for i in rows)
            raise ValueError(
                f"constraints leave no interior, since these can only hold with equality: {named}."
                " State them as equalities, or use the QP, which needs no interior"
            )
        return result.x[:-1]

    def free_directions(self) -> Array:
        """Orthonormal columns along which no equality changes."""
        rows = self.matrix[self.equality]
        return scipy.linalg.null_space(rows) if len(rows) else np.eye(rows.shape[1])

    def _normalised(self) -> tuple[Array, Array]:
        size = np.abs(self.matrix).max(1)
        return self.matrix / size[:, None], (self.bound / size).clip(max=NO_BOUND / 10)

    def _as_inequalities(self) -> "FeasibleSet":
        """The same rows, with each equality as two opposite inequalities."""
        source = np.repeat(np.arange(len(self.bound)), 1 + self.equality)
        sign = np.where(np.diff(source, prepend=-1), 1, -1)
        matrix, bound = sign[:, None] * self.matrix[source], sign * self.bound[source]
        labels = tuple(self.row_labels[row] for row in source)
        return FeasibleSet(matrix, bound, np.zeros(len(bound), dtype=bool), labels)

    def require_a_point(self) -> None:
        """Raise `InfeasibleError` if no weights meet the rows and the leverage limit."""
        rows = self.as_polyhedron()._as_inequalities()
        if (rows.bound >= 0).all():
            return  # holding cash is allowed
        result = _widest_margin(*rows._normalised(), rows.equality)
        if result.x[-1] < -1e-11:
            # The support of a basic dual solution is a minimal conflicting set (Farkas).
            clashing = compress(rows.row_labels, result.ineqlin.marginals < -1e-12)
            raise InfeasibleError([label for label in clashing if label])

    def require_room_below_the_caps(self, covariance: Array) -> None:
        """Raise `InfeasibleError` if the other limits force a risk up to its cap."""
        caps, labels = self.caps, self.labels[-len(self.caps) :]
        for cap, label in zip(caps, labels, strict=False):
            point, binding = self._nearest(cap.centre, covariance)
            if (least := cap.risk(point, covariance)[0]) >= cap.limit:
                risk = "tracking error" if cap.centre.any() else "volatility"
                raise InfeasibleError([label, *binding], f"; the least {risk} is {least:.4g}")
        if len(caps) < 2:
            return

        def nearest(share: float) -> tuple[Array, list[str]]:
            return self._nearest(share * caps[1].centre, covariance)

        def excess(share: float, cap: Cap) -> float:
            return cap.risk(nearest(share)[0], covariance)[0] - cap.limit

        # From cash to the benchmark, the nearest weights trade one risk for the other.
        if excess(1, caps[0]) >= 0:
            share = scipy.optimize.brentq(excess, 0, 1, caps[:1])
            if excess(share, caps[1]) >= 0:
                raise InfeasibleError([*labels, *nearest(share)[1]])

    def _nearest(self, centre: Array, covariance: Array) -> tuple[Array, list[str]]:
        """The weights (1, n) of least risk against `centre` with no cap, and the rows that bind."""
        polyhedron, hessian = self.as_polyhedron(), self.polyhedron_hessian(covariance)
        rows, signs = polyhedron.independent_rows(), np.array([1, -1] if self.leverage else [1])
        bound, equal = polyhedron.bound[rows], polyhedron.equality[rows]
        lower, sense = np.where(equal, bound, -1e30), (DAQP_EQUALITY * equal).astype(np.intc)
        pull = np.kron(signs, covariance @ centre)
        program = hessian, -pull, polyhedron.matrix[rows], bound, lower, sense
        for tolerance in (1e-11, 1e-8, 1e-6):  # limits that coincide can look infeasible
            point, _, flag, info = daqp.solve(*map(np.array, program), primal_tol=tolerance)
            if flag > 0:
                binding = [polyhedron.row_labels[i] for i in rows[np.abs(info["lam"]) > 0]]
                return signs[None] @ point.reshape(len(signs), -1), list(filter(None, binding))
        raise ValueError(
            f"constraints could not be checked against the caps on risk (daqp code {flag}): the "
            "covariance is too badly conditioned, or the limits are almost contradictory"
        )


def _widest_margin(matrix: Array, bound: Array, equality: Array) -> Any:
    """Maximise t <= 1 with slack t in every inequality. The solution is `result.x = [pi, t]`."""
    rows = scipy.sparse.csr_array(np.column_stack([matrix, ~equality]))
    size = matrix.shape[1]
    sides = rows[~equality], bound[~equality], rows[equality], bound[equality]
    cost, ranges = np.r_[np.zeros(size), -1], [(None, None)] * size + [(None, 1)]
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = scipy.optimize.linprog(cost, *sides, ranges, method="highs-ds", options=options)
    if not result.success:
        raise ValueError(f"constraints could not be checked for feasibility: {result.message}")
    return result
