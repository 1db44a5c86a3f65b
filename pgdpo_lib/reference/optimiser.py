"""Adam with clipping. torch's optimiser class would add seconds of imports to every run."""

from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.optim.adam import adam

_DEFAULTS: Any = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "weight_decay": 0.0, "amsgrad": False}
_PARTS = ("", ".exp_avg", ".exp_avg_sq", ".step")  # what follows a parameter's name in `state`


class Adam:
    """`state` holds every tensor that a checkpoint needs, by name."""

    def __init__(self, networks: torch.nn.Module, learning_rate: float) -> None:
        self._parameters = dict(networks.named_parameters())
        self._update: Any = partial(adam, lr=learning_rate, maximize=True, fused=True, **_DEFAULTS)
        self.state = {name: parameter.detach() for name, parameter in self._parameters.items()}
        for name, parameter in self._parameters.items():
            self.state[f"{name}.exp_avg"] = torch.zeros_like(parameter)
            self.state[f"{name}.exp_avg_sq"] = torch.zeros_like(parameter)
            self.state[f"{name}.step"] = parameter.new_zeros(())

    def ascend(self, objective: Tensor) -> bool:
        """Step up the gradient, clipped to norm one. False, and no step, if it is not finite."""
        # An untrained, leveraged actor can score -1e50: scale down for single precision.
        scale = objective.detach().abs().clamp(min=1)
        gradients = torch.autograd.grad(objective / scale, list(self._parameters.values()))
        size = torch.stack([gradient.norm() for gradient in gradients]).norm()
        if not (objective.isfinite() and size.isfinite()):
            return False
        unscale_and_clip = (scale / (scale * size).clamp(min=1)).item()
        kept = ([self.state[name + part] for name in self._parameters] for part in _PARTS)
        values, means, squares, steps = kept
        clipped = [(unscale_and_clip * gradient).contiguous() for gradient in gradients]
        self._update(values, clipped, means, squares, [], steps)
        return True
