"""How one of our numbers is judged against the paper's. The rules predate the first run.

`templates/report.md.jinja` states them in words.
"""

import math

from pgdpo_lib.notebook.published import ROUNDING_LEVEL

AGREES, BETTER, DIFFERS = "agrees", "better", "differs"  # of a cell
ROUNDING, NOT_COMPARABLE = "both at rounding level", "not comparable"
HOLDS, FAILS, UNTESTED = "holds", "does not hold", "not tested"  # of a claim

FACTOR = 3
STANDARD_DEVIATIONS = 2


def is_informative(metric: str, paper: float) -> bool:
    """Whether a cell is a measured result, which correct code need not match."""
    if metric.endswith("_minutes") or metric in ("states", "converged_share"):
        return False
    return metric.endswith("_share") or abs(paper) >= ROUNDING_LEVEL


def verdict(method: str, metric: str, paper: float, ours: float) -> str:
    """The first rule that fits decides."""
    if metric.endswith("_minutes"):
        return NOT_COMPARABLE
    if not math.isfinite(ours):
        return DIFFERS
    if ours == paper:
        return AGREES
    if metric == "states":
        within_noise = (ours - paper) ** 2 <= STANDARD_DEVIATIONS**2 * (ours + paper)
        return AGREES if within_noise else DIFFERS
    if metric.endswith("_share") and paper in (0, 1):
        return DIFFERS
    if max(abs(paper), abs(ours)) < ROUNDING_LEVEL:
        return ROUNDING
    if paper != 0 and 1 / FACTOR <= ours / paper <= FACTOR:
        return AGREES
    # An error that is negative beyond rounding, such as a gap to the optimum, is a fault.
    if _is_error(method, metric) and -ROUNDING_LEVEL < ours < paper:
        return BETTER
    return DIFFERS


def _is_error(method: str, metric: str) -> bool:
    if metric == "shift_ratio":
        return method == "Analytical rollout"
    return metric.startswith(("kkt_", "gap_to_")) or metric.endswith(("rmse", "_rel", "_diff"))
