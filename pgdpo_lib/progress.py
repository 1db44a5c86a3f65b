"""One progress bar for all long work."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")


def progress(items: Iterable[_Item], task: str) -> Iterable[_Item]:
    """A text bar on stderr, once `task` has taken two seconds. PGDPO_PROGRESS=0 hides it."""
    return _bar(task, iterable=items)


@contextmanager
def share_done(task: str) -> Iterator[Callable[[float], object]]:
    """The same bar for work of unknown length, which reports how far it is, from 0 to 1."""
    with _bar(task, total=1, bar_format="{l_bar}{bar}| {elapsed}", miniters=0) as bar:
        yield lambda share: bar.update(share - bar.n)


def _bar(task: str, **options: Any) -> tqdm:
    hidden = os.environ.get("PGDPO_PROGRESS") == "0"
    return tqdm(desc=task, delay=2, mininterval=1, leave=False, disable=hidden, **options)
