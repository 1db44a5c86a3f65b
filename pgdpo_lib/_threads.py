"""On a busy machine, let torch's idle threads sleep. This must be imported before torch is.

Spinning saves a tenth or so on free cores, but makes two runs at once ten times slower. It has no
effect on results.
"""

import os
import sys

import psutil

_IS_OPEN = "torch" not in sys.modules and not {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & {*os.environ}
if _IS_OPEN and sum(psutil.cpu_percent(interval=0.1, percpu=True)) > 60:
    os.environ["GOMP_SPINCOUNT"] = "1000"
