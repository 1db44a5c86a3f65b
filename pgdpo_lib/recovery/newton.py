"""A batch of log-barrier problems, each maximised by damped Newton steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

SOLVERS = ("dense", "cg")
_FRACTION_TO_BOUNDARY, _ARMIJO = 0.99, 1e-4


class BarrierProblem(NamedTuple):
    """Maximise objective(z) + eps sum(log slack) over z (S, d), for S states at once.

    The slacks are `bound - z @ matrix.T`, with `bound` (S, m), and `curved(z)`, (S, m').
    """

    objective: Callable[[Tensor], Tensor]
    matrix: Tensor
    bound: Tensor
    curved: Callable[[Tensor], Tensor]
    concavity: Callable[[Tensor], Tensor] | None = None  # minus the Hessian of `_smooth_part`

    def value(self, z: Tensor, eps: Tensor) -> Tensor:
        """The barrier objective; NaN outside the interior."""
        return self._smooth_part(z, eps) + eps * (self.bound - z @ self.matrix.T).log().sum(1)

    def maximise(
        self, z: Tensor, eps: Tensor, tolerance: Tensor, budget: Tensor, solver: str
    ) -> tuple[Tensor, Tensor, Tensor]:
        """From interior points: the last iterates, their squared decrements, the steps taken."""
        taken, stuck = torch.zeros_like(budget), torch.zeros_like(budget, dtype=torch.bool)
        while True:
            gradient, direction = self._newton_direction(z, eps, solver)
            decrement = (gradient * direction).sum(1)
            moving = (decrement / 2 >= tolerance) & (taken < budget) & ~stuck
            if not moving.any():
                return z, decrement, taken
            direction = torch.where(moving[:, None], direction, 0)
            length = self._step_length(z, eps, direction, torch.where(moving, decrement, 0))
            z, taken, stuck = z + length[:, None] * direction, taken + moving, stuck | (length == 0)

    def _smooth_part(self, z: Tensor, eps: Tensor) -> Tensor:
        return self.objective(z) + eps * self.curved(z).log().sum(1)

    def _newton_direction(self, z: Tensor, eps: Tensor, solver: str) -> tuple[Tensor, Tensor]:
        point = z.clone().requires_grad_()
        with torch.enable_grad():
            total = self._smooth_part(point, eps).sum()
            (smooth,) = torch.autograd.grad(total, point, create_graph=True)

        def smooth_product(vectors: Tensor) -> Tensor:
            options: Any = {"retain_graph": True, "is_grads_batched": vectors.ndim == 3}
            return -torch.autograd.grad(smooth, point, vectors, **options)[0]

        slack = self.bound - z @ self.matrix.T
        gradient = smooth.detach() - (eps[:, None] / slack) @ self.matrix
        stiffness = eps[:, None] / slack**2
        if solver == "dense":
            units = torch.eye(z.shape[1], dtype=z.dtype)[:, None].expand(-1, len(z), -1)
            hessian = self.concavity(z) if self.concavity else smooth_product(units).transpose(0, 1)
            wide = self.matrix.count_nonzero(1) > 1  # the other rows add only to the diagonal
            hessian = hessian + (self.matrix[wide].T * stiffness[:, None, wide]) @ self.matrix[wide]
            hessian.diagonal(0, 1, 2).add_(stiffness[:, ~wide] @ self.matrix[~wide] ** 2)
            return gradient, _solve_dense(hessian, gradient)

        def product(vector: Tensor) -> Tensor:
            return smooth_product(vector) + (stiffness * (vector @ self.matrix.T)) @ self.matrix

        unit = gradient / gradient.norm(dim=1, keepdim=True).clamp(min=1e-300)
        typical = (unit * smooth_product(unit)).sum(1, keepdim=True).abs() / z.shape[1]
        return gradient, _solve_cg(product, gradient, typical + stiffness @ self.matrix**2 + 1e-300)

    def _step_length(self, z: Tensor, eps: Tensor, direction: Tensor, decrement: Tensor) -> Tensor:
        """Stop short of the linear boundary, then halve until Armijo's condition holds."""
        usage = (direction @ self.matrix.T) / (self.bound - z @ self.matrix.T)
        floor = torch.full_like(z[:, :1], _FRACTION_TO_BOUNDARY)
        length = _FRACTION_TO_BOUNDARY / torch.cat([usage, floor], 1).amax(1)
        here = self.value(z, eps)
        rounding = 1e-14 * here.abs()
        for _ in range(60):
            gain = self.value(z + length[:, None] * direction, eps) - here
            accepted = gain >= _ARMIJO * length * decrement - rounding
            if accepted.all():
                break
            length = torch.where(accepted, length, length / 2)
        return torch.where(accepted, length, 0)


def _solve_dense(curvature: Tensor, gradient: Tensor) -> Tensor:
    root, failed = torch.linalg.cholesky_ex(curvature)
    direction = torch.cholesky_solve(gradient[..., None], root)[..., 0]
    if (indefinite := (failed > 0) & curvature.sum((1, 2)).isfinite()).any():
        # A nonconvex constraint can spoil concavity: flipped eigenvalues still give an ascent.
        values, vectors = torch.linalg.eigh(curvature[indefinite])
        values = torch.maximum(values.abs(), 1e-15 * values.abs().amax(1, keepdim=True))
        scaled = (gradient[indefinite, None] @ vectors) / values[:, None]
        direction[indefinite] = (scaled @ vectors.mT)[:, 0]
    return direction


def _solve_cg(product: Callable[[Tensor], Tensor], gradient: Tensor, diagonal: Tensor) -> Tensor:
    """Preconditioned conjugate gradients, which stop where they meet the wrong curvature."""
    solution, residual = torch.zeros_like(gradient), gradient
    search = residual / diagonal
    energy = first = (residual * search).sum(1, keepdim=True)
    going = first > 0
    for _ in range(10 * gradient.shape[1]):
        image = product(search)
        curvature = (search * image).sum(1, keepdim=True)
        going = going & (curvature > 0) & (energy > 1e-14 * first)
        if not going.any():
            break
        length = torch.where(going, energy / curvature, 0)
        solution, residual = solution + length * search, residual - length * image
        previous, energy = energy, (residual**2 / diagonal).sum(1, keepdim=True)
        search = residual / diagonal + torch.where(going, energy / previous, 0) * search
    return torch.where(solution.any(1, keepdim=True), solution, gradient / diagonal)
