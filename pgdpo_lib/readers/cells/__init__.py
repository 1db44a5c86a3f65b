"""From bytes to a grid of cells: archives, encodings, separators and workbooks."""

from pgdpo_lib.readers.cells.grid import JOINT, LIMITS, Grid, check_size, factorized
from pgdpo_lib.readers.cells.loading import load_grids
