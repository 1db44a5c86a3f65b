"""What is to be solved: a market, a utility, limits, and the problem that joins them."""

from pgdpo_lib.model.charts import Chart, Identity, ProportionalChart, Softmax, Softplus
from pgdpo_lib.model.constraints import FullyInvested, LongOnly, NoBorrowing, Smooth
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.market import Diffusion, Market, coefficients_at, is_affine, support_of
from pgdpo_lib.model.moving_bound import NO_BOUND, marginal_bounds
from pgdpo_lib.model.problem import Problem, consumption_rates, require_the_papers_model
from pgdpo_lib.model.serialisation import fingerprint, own_code
from pgdpo_lib.model.states import Control, States
from pgdpo_lib.model.transition import ReducedStep, Summary, step
from pgdpo_lib.model.utility import CRRA, Subsistence
