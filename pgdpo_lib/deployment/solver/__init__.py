"""The decoder, the adjoint's equation, and the grid on which it is solved. See notebook 14."""

from pgdpo_lib.deployment.solver.decoder import Decoder
from pgdpo_lib.deployment.solver.grid import Grid
from pgdpo_lib.deployment.solver.setting import Action, Point, Setting, Term
