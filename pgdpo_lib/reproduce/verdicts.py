"""How one of our numbers is judged against the paper's. The rules predate the first run."""

import math

from pgdpo_lib.notebook.published import ROUNDING_LEVEL

AGREES = "agrees"
BETTER = "better"
ROUNDING = "both at rounding level"
NOT_COMPARABLE = "not comparable"
DIFFERS = "differs"
VERDICTS = (AGREES, BETTER, ROUNDING, DIFFERS, NOT_COMPARABLE)

FACTOR = 3
_STANDARD_DEVIATIONS = 2

RULES = (
    f"A timing is *{NOT_COMPARABLE}*: the hardware and the code are not the paper's.",
    f"A value that is missing or not finite *{DIFFERS}*.",
    f"Equal values, exact zeros among them, are marked *{AGREES}*.",
    f"A count of states *{AGREES}* within {_STANDARD_DEVIATIONS} standard deviations of sampling "
    f"noise, `abs(ours - paper) <= {_STANDARD_DEVIATIONS} sqrt(ours + paper)`, and else "
    f"*{DIFFERS}*.",
    f"A published share of 0 or 1 means none or all, so any other value *{DIFFERS}*.",
    f"Two values below {ROUNDING_LEVEL:.0e} in size are *{ROUNDING}*.",
    f"A value of the paper's sign and within a factor of {FACTOR} of it *{AGREES}*.",
    f"An error that is smaller still is *{BETTER}*. Errors are the RMSEs, relative errors, KKT "
    "residuals, gaps to the QP, differences between starting points, and the shift under an "
    "analytical rollout, whose true value is zero. Gains, signal-to-noise ratios, spreads across "
    f"seeds, counts and shares are never *{BETTER}*: a larger gain may only mean a worse DPO.",
    f"Anything else *{DIFFERS}*.",
)

INFORMATIVE = (
    "A cell is *informative* if it is a measured result, which correct code need not match. That "
    "is decided from its name and the paper's value, never from ours. It leaves out timings; "
    "numbers of states, which are chosen or drawn; the share of states at which the solver "
    "finished, which is tested once, as a claim; and values that are zero or at rounding level by "
    "construction, such as DPO's gain on itself and the QP's KKT residual. A share of states that "
    "the paper *finds* to be zero stays in."
)


def is_informative(metric: str, paper: float) -> bool:
    """Apply `INFORMATIVE`."""
    if metric.endswith("_minutes") or metric in ("states", "converged_share"):
        return False
    return metric.endswith("_share") or abs(paper) >= ROUNDING_LEVEL


def verdict(method: str, metric: str, paper: float, ours: float) -> str:
    """Apply `RULES` in order; the first that fits decides."""
    if metric.endswith("_minutes"):
        return NOT_COMPARABLE
    if not math.isfinite(ours):
        return DIFFERS
    if ours == paper:
        return AGREES
    if metric == "states":
        within_noise = (ours - paper) ** 2 <= _STANDARD_DEVIATIONS**2 * (ours + paper)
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
