"""Pontryagin-guided adjoint-to-control recovery for constrained dynamic portfolio choice.

An independent implementation of the method of Jeon, Huh, Koo and Lim. `README.md` in this folder
explains the public names. Each is imported when it is first used, since some take a second.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

_EXPORTS = {
    # The paper
    "model.charts": "Chart ProportionalCap ProportionalChart Softmax Softplus",
    "model.constraints": "FullyInvested GroupLimit Leverage Linear LongOnly NoBorrowing Smooth "
    "VolatilityCap WeightBounds",
    "model.domain": "Domain",
    "model.feasible_set": "InfeasibleError",
    "model.income": "Income",
    "model.market": "Coefficients Diffusion Factors Market",
    "model.problem": "Consumption Problem",
    "model.states": "Control States",
    "model.transition": "step",
    "model.utility": "CRRA Subsistence Utility",
    "reference.actor": "Actor",
    "reference.interface": "Reference Rule",
    "reference.training": "train",
    "adjoints.levels": "Levels harvest_levels",
    "adjoints.shift": "Shift estimate_shift outer_paths",
    "adjoints.textbook": "payoff",
    "recovery.barrier": "BarrierRecovery recover_barrier",
    "recovery.diagnostics": "diagnose kkt_consumption kkt_portfolio nrmse rmse",
    "recovery.hamiltonian": "Hamiltonian Recovery recover_qp",
    "recovery.qp": "QuadraticProgram",
    "benchmarks.exact": "Merton Riccati",
    "benchmarks.hjb": "HJB",
    "benchmarks.hpinn": "HPINN",
    "benchmarks.paper_models": "Calibration cap_model factor_model multifactor_model "
    "no_short_model riccati_model",
    "benchmarks.subsistence": "CushionRule",
    # Past the paper
    "deployment.evaluate": "Report evaluate",
    "deployment.policy": "Policy",
    "deployment.rules": "FixedWeights",
    "deployment.simulation": "Paths simulate",
    "deployment.solve": "solve",
    "readers.errors": "AmbiguousDataError DataWarning",
    "readers.frequency": "periods_per_year",
    "readers.description": "describe_reading",
    "readers.read": "read_returns read_series",
    "calibration.availability": "known_before",
    "calibration.calibrate": "CalibratedMarket calibrate",
    "calibration.holdout": "HoldOut hold_out",
    # Around the notebooks
    "notebook.constraints_from_yaml": "constraints_from",
    "notebook.parameters": "Count Device EvenCount Natural Positive Range SampleSize",
    "notebook.plot_style": "COLOURS legible panels plot_rate",
    "notebook.results": "Run hardware",
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> _Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
