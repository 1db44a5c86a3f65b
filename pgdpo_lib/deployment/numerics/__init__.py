"""A function of the state, and its integration back in time. It knows no `Problem` or utility."""

from pgdpo_lib.deployment.numerics.basis import Basis, Warp
from pgdpo_lib.deployment.numerics.bdf import UnresolvedError
from pgdpo_lib.deployment.numerics.collocation import Collocation, RightSide
from pgdpo_lib.deployment.numerics.covariance import Covariance, Root
from pgdpo_lib.deployment.numerics.field import Field, Jet, clock
from pgdpo_lib.deployment.numerics.wealth_axis import WealthAxis
