"""The cache of training checkpoints, keyed by everything that determines them."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock

from pgdpo_lib.files import load_archive, project_root, save_archive
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.serialisation import fingerprint, own_code
from pgdpo_lib.model.utility import CRRA
from pgdpo_lib.reference.actor import Actor
from pgdpo_lib.reference.optimiser import Adam

_FORMAT, _VERSION = "pgdpo checkpoint", 1
_RECIPE = 1  # raise it when a change to the actor or its training alters the trained weights


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints of one training run, a file for each stored epoch."""

    folder: Path

    @classmethod
    def of(cls, problem: Problem, domain: Domain, settings: Any) -> "Checkpoints | None":
        """None where the market or the utility is the user's own code, which has no safe key."""
        if own_code(problem) or type(problem.utility) is not CRRA:
            return None
        ranges = [*map(float, domain.wealth), *domain.factor_range(problem).ravel().round(9)]
        root = os.environ.get("PGDPO_CACHE") or project_root() / "outputs" / "cache"
        return cls(Path(root) / fingerprint(problem, ranges, settings, _RECIPE))

    def epochs(self) -> list[int]:
        return [int(path.stem) for path in self.folder.glob("*.npz") if path.stem.isdigit()]

    def lock(self) -> FileLock:
        """A second process that wants the same run waits, then finds it done."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / "lock")

    def save(self, actor: Actor, optimiser: Adam) -> None:
        arrays = {"history": np.array(actor.history)}
        arrays |= {name: tensor.cpu().numpy() for name, tensor in optimiser.state.items()}
        save_archive(self.folder / f"{len(actor.history)}.npz", _FORMAT, _VERSION, {}, arrays)

    def restore(self, actor: Actor, optimiser: Adam, at_most: int) -> None:
        """Load the latest readable checkpoint of at most this many epochs, if there is one."""
        for epochs in sorted((e for e in self.epochs() if e <= at_most), reverse=True):
            try:
                _, arrays = load_archive(self.folder / f"{epochs}.npz", _FORMAT, _VERSION)
            except ValueError as error:
                warnings.warn(f"training again, since {error}", stacklevel=3)
                continue
            actor.history = arrays["history"].tolist()
            for name, tensor in optimiser.state.items():
                tensor.copy_(torch.from_numpy(arrays[name]))
            return
