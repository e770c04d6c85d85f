"""What the tests of the two-factor model share: parameters, curves, and two independent routes to its prices."""

import functools
import math

import numpy as np
from scipy import interpolate, sparse
from scipy.sparse.linalg import splu

import hazardgrid as hg
from benchmarks.papers.brigo_alfonsi_tables import CURVE, DISCOUNT, INTENSITY, MARKET, RATE, YEARS, scaled
from hazardgrid.models.contracts.hybrids import DefaultTerm
from hazardgrid.models.contracts.terms import CDS
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.model import value
from hazardgrid.models.matched.shifted import Shifted
from hazardgrid.models.short_rate.bonds import bond_prices
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.models.ssrd.model import SSRD
from hazardgrid.models.ssrd.paths import Factors, Grid, Noise, time_grid

# Both break Feller's condition; the rate is that of Weckend (2014), section 3.4.3.
WILD_RATE, WILD = ShortRate(0.0003, 0.0707, 0.0395, 0.13), hg.CIR(0.01, 0.3, 0.01, 0.2)
JUMPY = hg.JumpCIR(0.01, 0.3, 0.01, 0.2, 0.2, 0.02)
ISDA = hg.Market(rate=-0.004, recovery=0.4, date="2021-02-10")


def model(correlation, intensity=INTENSITY, rate=RATE, curve=CURVE):
    return SSRD(Shifted(intensity, curve), rate, correlation)


def price(contract, correlation, *factors, market=MARKET, paths=8192, target=None, name="mc", **settings):
    return value(model(correlation, *factors), market, contract, Method(name, effort=Effort(paths, target), **settings))


class PDE:
    """The pricing equation by finite differences in x and y, on nodes that crowd towards 0."""

    STEP = 1 / 24

    def __init__(self, correlation, intensity, rate, size):
        self.factors, unit, stage = (rate.factor, intensity), sparse.identity(size + 1), 1 - math.sqrt(0.5)
        (a, b), (c, d), self.nodes = zip(*(self.operators(each, size) for each in self.factors), strict=True)
        generator = sparse.kron(a, unit) + sparse.kron(unit, b) + correlation * sparse.kron(c, d)
        self.solve = splu((sparse.identity((size + 1) ** 2) - stage * self.STEP * generator).tocsc()).solve

    @staticmethod
    def operators(factor, size):
        top = math.sqrt(2 * max(factor.lambda0, factor.theta) + 25 * factor.sigma**2 / (1 + factor.kappa))
        roots = np.linspace(0, top, 10_000)
        count = np.arcsinh(20 * roots / factor.sigma) + 6 * roots / top
        x = np.interp(np.linspace(0, count[-1], size + 1), count, roots) ** 2
        first, second = np.zeros((2, size + 1, size + 1))
        for j, middle in enumerate(np.arange(size + 1).clip(1, size - 1)):
            near = slice(middle - 1, middle + 2)
            _, first[j, near], second[j, near] = np.linalg.inv(np.vander(x[near] - x[j], increasing=True))
        inside = np.append(x[:-1], 0)[:, None]
        own = factor.kappa * (factor.theta - x[:, None]) * first + factor.sigma**2 * inside * second - np.diag(x)
        return sparse.csr_matrix(own), sparse.csr_matrix(factor.sigma * np.sqrt(inside) * first), x

    def back(self, values, years):
        """E[exp(-∫(x + y)) values] after each step."""
        found = [values]
        for _ in range(round(years / self.STEP)):
            stage = self.solve(found[-1])
            found.append(self.solve(found[-1] + (1 + math.sqrt(2)) * (stage - found[-1])))
        return np.array(found)

    def at(self, values, x, y):
        return interpolate.RectBivariateSpline(*self.nodes, values.reshape(self.nodes[0].size, -1)).ev(x, y)

    def today(self, values):
        return float(self.at(values, *(each.lambda0 for each in self.factors)))

    def shifts(self, times):
        return np.array([DISCOUNT(times), CURVE.survival(times)]) / [each.survival(times) for each in self.factors]

    def legs(self, start, years):
        """1 on default, a quarterly annuity with accrual, and 1 on survival; by node at `start`."""
        y = np.tile(self.nodes[1], self.nodes[0].size)
        bond, density = self.back(np.ones(y.size), years), self.back(y, years)
        shifts = self.shifts(start + self.STEP * np.arange(len(bond)))
        bond, density = (each * (shifts.prod(axis=0) / shifts[:, 0].prod())[:, None] for each in (bond, density))
        defaults = self.STEP * (density[1:] + density[:-1]) - np.diff(np.log(shifts[1]))[:, None] * (
            bond[1:] + bond[:-1]
        )
        accrued = (np.arange(len(defaults)) % 6 + 0.5) * self.STEP
        return defaults.sum(axis=0) / 2, accrued @ defaults / 2 + bond[6::6].sum(axis=0) / 4, bond[-1]


@functools.cache
def true_effects(correlation, intensity, rate):
    """What the correlation adds to the terms B and C and to a CDS at 100 bp, extrapolated from two grids."""

    def values(pde):
        default, annuity, survival = map(pde.today, pde.legs(0.0, 5))
        return 1e4 * np.array([default, default + survival, 0.593 * default - 0.01 * annuity])

    coarse, fine = (values(PDE(correlation, intensity, rate, n)) - values(PDE(0, intensity, rate, n)) for n in (24, 48))
    return dict(zip([DefaultTerm("B"), DefaultTerm("C"), CDS(5, 100)], (4 * fine - coarse) / 3, strict=True))


STRESSED = scaled(INTENSITY, kappa=3, theta=3, sigma=3), scaled(RATE, kappa=3, theta=3, sigma=3)


def unshifted_paths(correlation, intensity, rate, scheme, steps_a_year, paths=20_000, seed=3):
    """exp(-∫x), exp(-∫y), and y at the end."""
    grid = Grid(Factors(rate, intensity, correlation, DISCOUNT, CURVE), time_grid(5.0, steps_a_year), scheme)
    noise = Noise.draw(np.random.default_rng(seed), intensity, grid.times, paths)
    both = grid.rate(noise, correlation), grid.intensity(noise)
    return *(np.exp(shift[-1] - each.integral[-1]) for each, shift in zip(both, grid.shifts, strict=True)), both[
        1
    ].level[-1]


def brute_force(contract, correlation, intensity, rate, curve, paths=60_000):
    """Euler steps of a week, drawn default times, and the payoffs as the paper writes them."""
    rng, times = np.random.default_rng(5), np.arange(5 * 52 + 1) / 52
    shifts = -np.diff(
        np.log([DISCOUNT(times) / rate.factor.survival(times), curve.survival(times) / intensity.survival(times)])
    )
    x, y = np.full(paths, rate.x0), np.full(paths, intensity.lambda0)
    clock, discount, default, paid = (
        rng.exponential(size=paths),
        np.ones(paths),
        np.full(paths, np.inf),
        np.zeros(paths),
    )
    for n, time in enumerate(times[:-1]):
        if n % 52 == 0:
            fixing = 1 / bond_prices(rate, DISCOUNT, time, time + 1, x.clip(0)) - 1
        clock -= y.clip(0) / 52 + shifts[1, n]
        default[now := (clock < 0) & (default > time)] = time
        bonds = bond_prices(rate, DISCOUNT, time + 1 / 104, YEARS[n // 52 + 1 :, None], x[now].clip(0))
        rates = (
            np.vstack([fixing[now], bonds[:-1] / bonds[1:] - 1])
            + (contract.spread_bp - np.c_[list(contract.fixed_bp[n // 52 :])]) / 1e4
        )
        paid[now] = discount[now] * np.maximum(np.sum(bonds * rates, axis=0) - contract.recovery, 0)
        discount *= np.exp(-x.clip(0) / 52 - shifts[0, n])
        first, second = rng.standard_normal((2, paths)) / math.sqrt(52)
        x += rate.kappa * (rate.theta - x.clip(0)) / 52 + rate.sigma * np.sqrt(x.clip(0)) * first
        shock = correlation * first + math.sqrt(1 - correlation**2) * second
        y += intensity.kappa * (intensity.theta - y.clip(0)) / 52 + intensity.sigma * np.sqrt(y.clip(0)) * shock
        y += (rng.random(paths) < intensity.jump_rate / 52) * rng.exponential(intensity.jump_mean, paths)
    windows = {"A": (0, 5), "D": (4, 5), "E": (3, 4), "F": (2, 3), "G": (1, 2), "H": (0, 1)}
    found = {
        DefaultTerm(term): discount * fixing * ((a <= default) & (default < b)) for term, (a, b) in windows.items()
    }
    return {key: (1e4 * each.mean(), 1e4 * each.std() / paths**0.5) for key, each in (found | {contract: paid}).items()}
