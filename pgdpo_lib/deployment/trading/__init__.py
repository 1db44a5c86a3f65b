"""Trading at a cost: the band in which nothing is traded, its QP, and one period's accounts."""

from pgdpo_lib.deployment.trading.band import Band, measure_band
from pgdpo_lib.deployment.trading.period import Period, drift, settle
from pgdpo_lib.deployment.trading.trade_qp import TradeQP
