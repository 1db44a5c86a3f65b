"""Pontryagin-guided adjoint-to-control recovery for constrained dynamic portfolio choice.

An independent implementation of the method of Jeon, Huh, Koo and Lim. `README.md` in this folder
lists the public names.
"""

from pgdpo_lib import _threads
from pgdpo_lib.adjoints.levels import Levels, harvest_levels
from pgdpo_lib.adjoints.shift import Shift, estimate_shift, outer_paths
from pgdpo_lib.adjoints.textbook import payoff
from pgdpo_lib.benchmarks.exact import Merton, Riccati
from pgdpo_lib.benchmarks.hjb import HJB
from pgdpo_lib.benchmarks.hpinn import HPINN
from pgdpo_lib.benchmarks.paper_models import (
    Calibration,
    cap_model,
    factor_model,
    multifactor_model,
    no_short_model,
    riccati_model,
)
from pgdpo_lib.benchmarks.subsistence import CushionRule, Subsistence
from pgdpo_lib.calibration.availability import known_before
from pgdpo_lib.calibration.calibrate import CalibratedMarket, calibrate
from pgdpo_lib.deployment.evaluate import Report, evaluate
from pgdpo_lib.deployment.policy import Policy
from pgdpo_lib.deployment.rules import FixedWeights
from pgdpo_lib.deployment.simulation import Paths, simulate
from pgdpo_lib.deployment.solve import solve
from pgdpo_lib.model.charts import Chart, ProportionalCap, ProportionalChart, Softmax, Softplus
from pgdpo_lib.model.constraints import (
    FullyInvested,
    GroupLimit,
    Leverage,
    Linear,
    LongOnly,
    NoBorrowing,
    Smooth,
    VolatilityCap,
    WeightBounds,
)
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.feasible_set import InfeasibleError
from pgdpo_lib.model.market import Coefficients, Diffusion, Factors, Market
from pgdpo_lib.model.problem import Consumption, Control, Problem, States
from pgdpo_lib.model.transition import step
from pgdpo_lib.model.utility import CRRA, Utility
from pgdpo_lib.notebook.constraints_from_yaml import constraints_from
from pgdpo_lib.notebook.plot_style import COLOURS, panels, plot_rate
from pgdpo_lib.notebook.results import Run, hardware
from pgdpo_lib.readers.errors import AmbiguousDataError, DataWarning
from pgdpo_lib.readers.frequency import periods_per_year
from pgdpo_lib.readers.read import describe_reading, read_returns, read_series
from pgdpo_lib.recovery.barrier import BarrierRecovery, recover_barrier
from pgdpo_lib.recovery.diagnostics import diagnose, kkt_consumption, kkt_portfolio, nrmse, rmse
from pgdpo_lib.recovery.hamiltonian import Hamiltonian, Recovery, recover_qp
from pgdpo_lib.recovery.qp import QuadraticProgram
from pgdpo_lib.reference.actor import Actor
from pgdpo_lib.reference.interface import Reference, Rule
from pgdpo_lib.reference.training import train
