"""One progress bar for all long work."""

import os
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")


def progress(items: Iterable[_Item], task: str) -> Iterable[_Item]:
    """A text bar on stderr, once `task` has taken two seconds. PGDPO_PROGRESS=0 hides it."""
    hidden = os.environ.get("PGDPO_PROGRESS") == "0"
    return tqdm(items, desc=task, delay=2, mininterval=1, leave=False, disable=hidden)
