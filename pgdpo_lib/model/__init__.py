"""What is to be solved: a market, a utility, limits, and the problem that joins them."""

from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.market import Diffusion, Market, is_affine, support_of
from pgdpo_lib.model.problem import Problem, refuse_life_cycle
from pgdpo_lib.model.states import Control, States
from pgdpo_lib.model.utility import CRRA
