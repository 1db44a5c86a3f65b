"""Markets and utilities beyond the affine and the power, with answers that do not use `solve`."""

import numpy as np
import torch
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import RectBivariateSpline

import pgdpo_lib as pg

SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]


class Heston(pg.Diffusion):
    """Mean a y, covariance S y, and dy = speed (1 - y) dt + noise sqrt(y) dB."""

    k, support = 1, ([0.0], [np.inf])

    def __init__(self, n, speed=2.0, noise=1.2, correlation=-0.7):
        base = pg.cap_model(n).problem.market
        self.n, self.speed, self.noise = n, speed, noise
        self.premium, self.covariance = base.excess_return, base.covariance
        root = np.linalg.cholesky(base.covariance)
        shock = correlation * root.sum(0) / np.linalg.norm(root.sum(0))
        self.cross = noise * root @ shock
        self._v = torch.tensor(np.column_stack([root, np.zeros(n)]))
        self._sigma = noise * torch.tensor(np.r_[shock, np.sqrt(1 - correlation**2)])

    def coefficients(self, t, y):
        assert (y > 0).all()
        root = y.sqrt()[:, :, None]
        excess = y * torch.tensor(self.premium)
        return pg.Coefficients(
            y.new_tensor(0.02), excess, root * self._v, self.speed * (1 - y), root * self._sigma
        )

    def optimum(self, problem, states):
        gamma = problem.utility.gamma
        program = pg.QuadraticProgram(self.covariance, problem.feasible)

        def best(slope):
            return program.solve((self.premium + slope[:, None] * self.cross) / gamma).weights

        def change(_, slope):
            (pi,) = best(slope)
            gain = pi @ (self.premium + slope * self.cross - gamma / 2 * self.covariance @ pi)
            return -self.speed * slope + self.noise**2 * slope**2 / 2 + (1 - gamma) * gain

        path = solve_ivp(
            change, (0, problem.horizon), [0], dense_output=True, rtol=1e-10, atol=1e-12
        )
        return best(path.sol(states.time_left(problem))[0])


class Precision(pg.Diffusion):
    """Chacko and Viceira (2005), annual estimates: the stock's variance is 1 / y."""

    n, k, support = 1, 1, ([0.0], [np.inf])

    def coefficients(self, t, y):
        root = y.sqrt()[:, :, None]
        shock = 1.1703 * y.new_tensor([0.3688, np.sqrt(1 - 0.3688**2)])
        return pg.Coefficients(
            0.015, [0.0848], y.new_tensor([1, 0]) / root, 0.0438 * (25.2109 - y), root * shock
        )


class Learning(pg.Diffusion):
    """The factor is the estimate of an unknown premium, whose variance falls with time."""

    n, k, volatility, prior = 1, 1, 0.18, 0.03**2

    def doubt(self, t):
        return self.prior * self.volatility**2 / (self.volatility**2 + self.prior * t)

    def coefficients(self, t, y):
        shock = y.new_tensor([[1, 0]])
        gain = self.doubt(t)[:, None, None] / self.volatility
        return pg.Coefficients(y.new_tensor(0.02), y, self.volatility * shock, 0 * y, gain * shock)

    def optimum(self, problem, states):
        gamma, left = problem.utility.gamma, states.time_left(problem)
        risk = gamma * self.volatility**2 + (gamma - 1) * self.doubt(states.t) * left
        return states.factors / risk[:, None]


class Moving(pg.Diffusion):
    """Two assets whose premia, volatilities and correlation move, as the short rate does."""

    n, k = 2, 1

    def coefficients(self, t, factors):
        y = factors[:, 0]
        first, second, correlation = (
            0.18 * (0.3 * y).exp(),
            0.25 + 0.05 * y.tanh(),
            0.3 + 0.4 * y.tanh(),
        )
        own = second * (1 - correlation**2).sqrt()
        loading = torch.stack([first, 0 * y, 0 * y, second * correlation, own, 0 * y], 1)
        return pg.Coefficients(
            0.03 - 0.01 * y + 0.001 * t,
            torch.stack([0.05 + 0.02 * y, 0.06 - 0.01 * y], 1),
            loading.view(-1, 2, 3),
            -0.5 * factors,
            y.new_tensor([[-0.4, 0.2, 0.5]]),
        )


class TwoPowers(pg.Utility):
    def __call__(self, amount):
        return -(amount**-1) - amount**-5 / 5


def in_one_factor(problem, states, grid):
    """Weights and C / X under power utility, from finite differences on the HJB equation."""
    gamma, market, h = problem.utility.gamma, problem.market, grid[1] - grid[0]

    def act(t, y, phi, slope):
        r, alpha, v, beta, sigma = map(
            np.asarray, market.coefficients(torch.tensor(t), torch.tensor(y))
        )
        covariance = np.broadcast_to(v @ v.mT, (len(y), market.n, market.n))
        premium = alpha + (v @ sigma.mT)[..., 0] * slope[:, None]
        at = pg.States(t, 1.0, y)
        weights = by_enumeration(
            gamma * covariance, premium, problem.feasible.matrix, problem.feasible.bounds_at(at)
        )
        risk = np.einsum("bi,bij,bj->b", weights, covariance, weights)
        growth = r + (weights * premium).sum(1) - gamma / 2 * risk
        rate = flow = 0 * phi
        if problem.consumption:
            cap = problem.consumption.max_rate or np.inf
            rate = np.minimum(np.exp(-phi / gamma), cap(t, at.wealth, y) if callable(cap) else cap)
            flow = rate ** (1 - gamma) * np.exp(-phi)
        source = (1 - gamma) * (growth - rate) + flow - problem.discount
        return weights, rate, source, beta[:, 0], (sigma**2).sum((-1, -2))

    def change(left, phi):
        padded = np.r_[phi[:3] @ [3, -3, 1], phi, phi[-3:] @ [1, -3, 3]]
        slope, bend = (padded[2:] - padded[:-2]) / (2 * h), np.diff(padded, 2) / h**2
        t = np.full(len(grid), problem.horizon - left)
        *_, source, drift, variance = act(t, grid[:, None], phi, slope)
        return source + drift * slope + variance / 2 * (bend + slope**2)

    surface = lines(change, np.full(len(grid), np.log(problem.bequest)), problem.horizon, grid)
    where = states.time_left(problem), states.factors[:, 0]
    return act(states.t, states.factors, surface.ev(*where), surface.ev(*where, dy=1))[:2]


def by_enumeration(hessian, linear, matrix, bounds):
    """Tiny QPs, by trying every active set."""
    best, (count, n) = np.full_like(linear, np.nan), linear.shape
    for mask in np.ndindex(*[2] * len(matrix)):
        rows = np.flatnonzero(mask)
        if len(rows) and np.linalg.matrix_rank(matrix[rows]) < len(rows):
            continue
        system = np.zeros((count, n + len(rows), n + len(rows)))
        system[:, :n, :n], system[:, n:, :n], system[:, :n, n:] = (
            hessian,
            matrix[rows],
            matrix[rows].T,
        )
        answer = np.linalg.solve(system, np.hstack([linear, bounds[:, rows]])[..., None])[..., 0]
        fits = (answer[:, n:] > -1e-12).all(1) & (answer[:, :n] @ matrix.T < bounds + 1e-12).all(1)
        best[fits] = answer[fits, :n]
    return best


def in_wealth(problem, states, most, grid, cap=None):
    """The weight and C in one asset, from finite differences on the *value*, as log(-V).

    The weight is at most `most(wealth)`, and consumption at most `cap(wealth)`.
    """
    market, utility, h = problem.market, problem.utility, grid[1] - grid[0]
    premium, variance = market.excess_return[0], market.covariance[0, 0]

    def act(x, level, slope, bend):
        aversion = (1 - slope - bend / slope).clip(0.1)
        weight = np.minimum(premium / variance / aversion, most(x))
        if not problem.consumption:
            return weight, 0 * x
        spent = utility.inverse_marginal(torch.tensor(-np.exp(level) * slope / x)).numpy()
        return weight, np.minimum(spent, cap(x)) if cap else spent

    def change(_, level):
        padded, x = np.pad(level, 1, "reflect", reflect_type="odd"), np.exp(grid)
        slope, bend = (padded[2:] - padded[:-2]) / (2 * h), np.diff(padded, 2) / h**2
        weight, spent = act(x, level, slope, bend)
        drift = market.risk_free + weight * premium - spent / x - weight**2 * variance / 2
        flow = -utility(torch.tensor(spent)).numpy() * np.exp(-level) if problem.consumption else 0
        return (
            flow - problem.discount + drift * slope + weight**2 * variance / 2 * (bend + slope**2)
        )

    final = np.log(-problem.bequest * utility(torch.tensor(grid).exp()).numpy())
    surface = lines(change, final, problem.horizon, grid)
    where = states.time_left(problem), np.log(states.wealth)
    return act(states.wealth, *(surface.ev(*where, dy=order) for order in range(3)))


def lines(change, final, horizon, grid):
    times, band = (
        horizon * np.linspace(0, 1, 201) ** 2,
        sparse.diags_array([1.0] * 5, offsets=range(-2, 3), shape=[len(grid)] * 2),
    )
    path = solve_ivp(
        change, (0, horizon), final, "BDF", times, jac_sparsity=band, rtol=1e-8, atol=1e-9
    )
    return RectBivariateSpline(times, grid, path.y.T)


def by_martingale(problem, states, marginal_inverse):
    """Weights and C, for any utility, where the limits form a cone and so pick one fund."""
    market = problem.market
    fund = (
        pg.QuadraticProgram(market.covariance, problem.feasible)
        .solve(market.excess_return)
        .weights[0]
    )
    sharpe = np.sqrt(fund @ market.excess_return)
    normals, masses = np.polynomial.hermite_e.hermegauss(60)
    shares, widths = np.polynomial.legendre.leggauss(30)
    left = states.time_left(problem)[:, None]
    years = left * np.r_[(1 + shares) / 2, 1]
    weight = np.hstack([left * widths / 2 * bool(problem.consumption), 0 * left + 1])
    log_price = (
        -(market.risk_free + sharpe**2 / 2) * years[..., None]
        - sharpe * np.sqrt(years)[..., None] * normals
    )
    shift = problem.discount * years - np.r_[0 * shares, np.log(problem.bequest or 1)]
    weight[:, -1] *= bool(problem.bequest)

    def cost(psi):
        amounts = marginal_inverse(psi[:, None, None] + log_price + shift[..., None])
        return (weight * (np.exp(log_price) * amounts @ masses)).sum(1) / masses.sum()

    psi = np.zeros(len(states))
    for _ in range(25):
        slope = np.log(cost(psi + 1e-4) / cost(psi - 1e-4)) / 2e-4
        psi -= (np.log(cost(psi) / states.wealth) / slope).clip(-3, 3)
    return -slope[:, None] * fund, marginal_inverse(psi)


def two_powers_inverse(log_price):
    """Newton's method for z^-2 + z^-6 = price."""
    u = np.maximum(-log_price / 2, -log_price / 6)
    for _ in range(7):
        value = np.logaddexp(-2 * u, -6 * u)
        u += (value - log_price) / (2 + 4 * np.exp(-6 * u - value))
    return np.exp(u)


def market_of(function):
    """One asset and one factor, with these five coefficients as a function of (t, y)."""

    class Own(pg.Diffusion):
        n, k = 1, 1

        def coefficients(self, t, y):
            return pg.Coefficients(*(torch.as_tensor(c, dtype=y.dtype) for c in function(t, y)))

    return Own()
