# The public names. Editors read this file, and `__init__.py` loads each name from it when asked.
# ruff: noqa: I001

# The paper
from .model.charts import Chart, ProportionalCap, ProportionalChart, Softmax, Softplus
from .model.constraints import LongOnly, NoBorrowing, FullyInvested, WeightBounds, GroupLimit
from .model.constraints import Linear, Leverage, VolatilityCap, TrackingError, Smooth
from .model.domain import Domain
from .model.feasible_set import InfeasibleError
from .model.income import Income
from .model.market import Coefficients, Diffusion, Factors, Market
from .model.mortality import LifeTable
from .model.problem import Consumption, Problem
from .model.states import Control, States
from .model.transition import step
from .model.utility import CRRA, Subsistence, Utility
from .reference.actor import Actor
from .reference.interface import Reference, Rule
from .reference.training import train
from .adjoints.levels import Levels, harvest_levels
from .adjoints.shift import Shift, estimate_shift, outer_paths
from .adjoints.textbook import payoff
from .recovery.barrier import BarrierRecovery, recover_barrier
from .recovery.diagnostics import diagnose, kkt_consumption, kkt_portfolio, nrmse, rmse
from .recovery.hamiltonian import Hamiltonian, Recovery, recover_qp
from .recovery.qp import QuadraticProgram
from .benchmarks.exact import Merton, Riccati
from .benchmarks.hjb import HJB
from .benchmarks.hpinn import HPINN
from .benchmarks.paper_models import Calibration, cap_model, factor_model, multifactor_model
from .benchmarks.paper_models import no_short_model, riccati_model
from .benchmarks.subsistence import CushionRule

# Past the paper
from .deployment.evaluate import Report, evaluate
from .deployment.policy.policy import Policy
from .deployment.policy.rules import FixedWeights, SinglePeriod
from .deployment.policy.simulation import Paths, simulate
from .deployment.solve import solve
from .readers.frequency import periods_per_year
from .readers.holdings import read_holdings
from .readers.read import read_returns, read_series
from .readers.reading import AmbiguousDataError, DataWarning, describe_reading
from .calibration.availability import known_before
from .calibration.calibrate import CalibratedMarket, calibrate
from .calibration.backtest import backtest, hold_out
from .calibration.record import Backtest, HoldOut

# Around the notebooks
from .notebook.constraints_from_yaml import constraints_from
from .notebook.parameters import Count, Device, EvenCount, Natural, Positive, Range, SampleSize
from .notebook.plot_style import COLOURS, legible, panels, plot_rate
from .notebook.results import Run, hardware

__all__ = [
    "Actor", "AmbiguousDataError", "Backtest", "BarrierRecovery", "COLOURS", "CRRA",
    "CalibratedMarket", "Calibration", "Chart", "Coefficients", "Consumption", "Control", "Count",
    "CushionRule", "DataWarning", "Device", "Diffusion", "Domain", "EvenCount", "Factors",
    "FixedWeights", "FullyInvested", "GroupLimit", "HJB", "HPINN", "Hamiltonian", "HoldOut",
    "Income", "InfeasibleError", "Levels", "Leverage", "LifeTable", "Linear", "LongOnly", "Market",
    "Merton", "Natural", "NoBorrowing", "Paths", "Policy", "Positive", "Problem", "ProportionalCap",
    "ProportionalChart", "QuadraticProgram", "Range", "Recovery", "Reference", "Report", "Riccati",
    "Rule", "Run", "SampleSize", "Shift", "SinglePeriod", "Smooth", "Softmax", "Softplus", "States",
    "Subsistence", "TrackingError", "Utility", "VolatilityCap", "WeightBounds", "backtest",
    "calibrate", "cap_model", "constraints_from", "describe_reading", "diagnose", "estimate_shift",
    "evaluate", "factor_model", "hardware", "harvest_levels", "hold_out", "kkt_consumption",
    "kkt_portfolio", "known_before", "legible", "multifactor_model", "no_short_model", "nrmse",
    "outer_paths", "panels", "payoff", "periods_per_year", "plot_rate", "read_holdings",
    "read_returns", "read_series", "recover_barrier", "recover_qp", "riccati_model", "rmse",
    "simulate", "solve", "step", "train",
]  # fmt: skip
