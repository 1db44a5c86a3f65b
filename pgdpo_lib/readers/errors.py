"""What the readers and the calibration raise and warn with."""


class AmbiguousDataError(ValueError):
    """The data can be read in two ways. The message names the argument that settles it."""


class DataWarning(UserWarning):
    """Something was left out or assumed, and the result may not be the one that was meant."""
