"""What the readers and the calibration raise and warn with, and the record of a reading."""

from dataclasses import dataclass, field


class AmbiguousDataError(ValueError):
    """The data can be read in two ways. The message names the argument that settles it."""


class DataWarning(UserWarning):
    """Something was left out or assumed, and the result may not be the one that was meant."""


@dataclass
class Reading:
    """What each step decides about a file. `notes` are described, and `warnings` also raised."""

    stem: str  # the file's name, for an asset that has no other
    of_assets: bool  # rates and predictors may lie in order, or rise evenly, and still be wanted
    fields: list[str] = field(default_factory=list)  # those read, where an asset has several
    are_closes: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
