"""The decoder, the adjoint's equation, and the grid on which it is solved. See notebook 14.

With many factors a quadratic takes the grid's place, as in notebook 21.
"""

from pgdpo_lib.deployment.solver.adjoint import adjoint_equation, final_adjoint, last_moment
from pgdpo_lib.deployment.solver.decoder import LEAST_AVERSION, Decoder, best_rate
from pgdpo_lib.deployment.solver.grid import Grid
from pgdpo_lib.deployment.solver.harvest import harvest_sweep
from pgdpo_lib.deployment.solver.setting import Action, Point, Setting, Term
