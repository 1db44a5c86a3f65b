"""The cache of training checkpoints, keyed by everything that determines them."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock

from pgdpo_lib.files import load_archive, project_root, save_archive
from pgdpo_lib.model import CRRA, Domain, Problem, fingerprint, own_code
from pgdpo_lib.reference.actor import Actor
from pgdpo_lib.reference.optimiser import Adam

_FORMAT, _VERSION = "pgdpo checkpoint", 1
_RECIPE = 1  # raise it when a change to the actor or its training alters the trained weights


@dataclass
class Checkpoints:
    """The checkpoints of one training run, a file for each stored epoch."""

    folder: Path
    is_writable: bool = True

    @classmethod
    def of(cls, problem: Problem, domain: Domain, settings: Any) -> "Checkpoints | None":
        """None where the market or the utility is the user's own code, which has no safe key."""
        if own_code(problem) or type(problem.utility) is not CRRA:
            return None
        ranges = [*map(float, domain.wealth), *domain.factor_range(problem).ravel().round(9)]
        root = os.environ.get("PGDPO_CACHE") or project_root() / "outputs" / "cache"
        return cls(Path(root).expanduser() / fingerprint(problem, ranges, settings, _RECIPE))

    def epochs(self) -> list[int]:
        with suppress(OSError):
            return [int(path.stem) for path in self.folder.glob("*.npz") if path.stem.isdigit()]
        return []

    @contextmanager
    def lock(self) -> Iterator[None]:
        """A second process that wants the same run waits, then finds it done."""
        with ExitStack() as stack:
            with self._writing():
                self.folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(self.folder / "lock"))
            yield

    def save(self, actor: Actor, optimiser: Adam) -> None:
        if not self.is_writable:
            return
        arrays = {"history": np.array(actor.history)}
        arrays |= {name: tensor.cpu().numpy() for name, tensor in optimiser.state.items()}
        with self._writing():
            save_archive(self.folder / f"{len(actor.history)}.npz", _FORMAT, _VERSION, {}, arrays)

    def restore(self, actor: Actor, optimiser: Adam, at_most: int) -> None:
        """Load the latest readable checkpoint of at most this many epochs, if there is one."""
        for epochs in sorted((e for e in self.epochs() if e <= at_most), reverse=True):
            path = self.folder / f"{epochs}.npz"
            shapes = {name: tuple(tensor.shape) for name, tensor in optimiser.state.items()}
            try:
                _, arrays = load_archive(path, _FORMAT, _VERSION)
                if {name: a.shape for name, a in arrays.items()} != shapes | {"history": (epochs,)}:
                    raise ValueError(f"{path} is damaged: it holds other arrays than this run's")
            except (ValueError, OSError) as error:
                warnings.warn(f"training again, since {error}", stacklevel=3)
                continue
            actor.history = arrays["history"].tolist()
            for name, tensor in optimiser.state.items():
                tensor.copy_(torch.from_numpy(arrays[name]))
            return

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """The cache only saves time, so a failure to write it must not stop the training."""
        try:
            yield
        except OSError as error:
            self.is_writable = False
            cause = f"the cache cannot be written, so this training is not kept ({error})"
            advice = "set PGDPO_CACHE to another folder, or pass cache=False"
            warnings.warn(f"{cause}: {advice}", stacklevel=2)
