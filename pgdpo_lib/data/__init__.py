"""From a downloaded file to a market: the readers and the calibration."""

from pgdpo_lib.data.calibration import CalibratedMarket, calibrate
from pgdpo_lib.data.errors import AmbiguousDataError, DataWarning
from pgdpo_lib.data.readers import describe_reading, read_returns, read_series
from pgdpo_lib.data.timing import known_before, periods_per_year
