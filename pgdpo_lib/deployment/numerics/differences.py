"""Nodes along one axis, and finite differences on them."""

import math

import numpy as np

from pgdpo_lib.checks import Array

STENCIL = np.arange(-2, 3)


def stretched_nodes(low: float, high: float, cells: int, growth: float, margin: float) -> Array:
    """About `cells` even ones from `low` to `high`, then ever wider for `margin` on each side."""
    spacing = (high - low) / cells
    core = np.linspace(low, high, 1 + math.ceil((high - low) / spacing))
    count = math.ceil(math.log1p(margin * (growth - 1) / spacing) / math.log(growth))
    outer = np.cumsum((core[1] - core[0]) * growth ** np.arange(1, count + 1))
    return np.r_[low - outer[::-1], core, high + outer]


def central_stencils(nodes: Array) -> Array:
    """Weights (4, nodes, 5) on each node's neighbours, with a straight line past each end.

    They give the value, two derivatives, and the damping that turns the first into an upwind
    difference for a unit speed.
    """
    count = len(nodes)
    if count == 1:
        return np.outer([1, 0, 0, 0], STENCIL == 0)[:, None]
    padded = np.pad(nodes, 2, "reflect", reflect_type="odd")
    width = np.gradient(nodes)[:, None]
    offsets = (padded[2 + np.arange(count)[:, None] + STENCIL] - nodes[:, None]) / width
    taylor = np.linalg.inv(offsets[..., None] ** np.arange(5)).swapaxes(0, 1)
    value, first, second, _, fourth = taylor
    weights = np.stack([value, first / width, 2 * second / width**2, -2 * fourth / width])
    for end, where in ((weights, offsets), (weights[:, ::-1, ::-1], offsets[::-1, ::-1])):
        for node, ghost in ((0, 0), (0, 1), (1, 0)):
            edge = 2 - node
            share = (where[node, ghost] - where[node, edge]) / np.diff(where[node])[edge]
            end[:, node, edge : edge + 2] += np.outer(end[:, node, ghost], [1 - share, share])
            end[:, node, ghost] = 0
    return weights


def edge_stencils(nodes: Array, below: float, exponent: float) -> Array:
    """The same, but `below` some node of first order, and exact for exp(exponent * position)."""
    stencils, count = central_stencils(nodes), int((nodes < below).sum())
    gaps = exponent * np.diff(nodes)[:count]
    ahead = np.outer(exponent / np.expm1(gaps), [0, 0, -1, 1, 0])
    behind = np.vstack([ahead[0], np.outer(exponent / np.expm1(-gaps[:-1]), [0, 1, -1, 0, 0])])
    span = (np.exp(gaps) - np.exp(-np.r_[np.inf, gaps[:-1]]))[:, None]
    slope, damping = (ahead + behind) / 2, (ahead - behind) / 2
    stencils[1:, :count] = slope, exponent * (slope + 4 * damping / span), damping
    return stencils
