"""The market, the utility and the law of the state, as arrays at a batch of states."""

from pgdpo_lib.deployment.dynamics.local_market import Local, Motion, in_cash, inside, joined
from pgdpo_lib.deployment.dynamics.preferences import Preferences
from pgdpo_lib.deployment.dynamics.random_steps import move_factors, reversion
from pgdpo_lib.deployment.dynamics.state_space import StateSpace, Step, varies_with_scale
