"""An independent band: a dense scan of speed and dispersion, with its own survival curves and its own optimiser.

Only the legs' weights and the exact price of a parameter set come from the product.
"""

import functools

import numpy as np
import xarray as xr
from support import MODELS

from hazardgrid.models.affine.options.exact import exact_smiles

TENORS = (0.5, 1.0, 2.0, 3.0, 5.0, 10.0)
_DISPERSIONS = {"cir": (1e-10, 100), "gamma-ou": (1e-6, 1e3), "ig-ou": (1e-12, 1e6)}
_ANGLES = np.linspace(0, 2 * np.pi, 12, endpoint=False)


def random_curves(count, seed):
    """Simulated flat, rising, inverted, humped, dipping and straight curves from 15 to 1,500 bp, with noise."""
    rng, t, rows = np.random.default_rng(seed), np.array(TENORS), []
    for index in range(count):
        level, speed = np.exp(rng.uniform(np.log([15, 0.1]), np.log([1500, 1.5])))
        fading, hump = np.exp(-speed * t), speed * t * np.exp(1 - speed * t)
        shape = 1 + rng.uniform(0.05, 0.7) * [0 * t, -fading, fading, hump, -hump / 2, t / 5][index % 6]
        rows.append(np.round(level * shape * np.exp(rng.normal(0, rng.choice([0, 0.003, 0.01, 0.03, 0.05]), 6)), 2))
    return xr.DataArray(rows, {"entity": [f"C{index:03}" for index in range(count)], "tenor": t})


@functools.lru_cache(maxsize=16)
def _plane(name, times):
    """40 × 45 nodes, and there the cumulated hazard for each unit of today's intensity and of the drift."""
    least, most = _DISPERSIONS[name]
    spread = np.geomspace(1e-5, min(most / 2, 300), 43)
    grid = np.meshgrid(np.r_[1e-4, 1e-3, 3e-3, np.geomspace(0.01, 10, 37)], np.r_[least, spread, most])
    speed, dispersion = (each.reshape(-1, 1, 1) for each in grid)

    def loading(t):
        if name != "cir":
            return -np.expm1(-speed * t) / speed
        gamma = np.sqrt(speed**2 + 2 * dispersion)
        return 2 / (speed + gamma / np.tanh(gamma * t / 2 + 1e-300))

    nodes, weights = np.polynomial.legendre.leggauss(48)
    share, t = (nodes + 1) / 2, np.array(times)[:, None]
    inner = loading(t * share**3)
    inner /= {"cir": 1, "gamma-ou": 1 + dispersion * inner, "ig-ou": np.sqrt(1 + 2 * dispersion * inner)}[name]
    slopes = np.stack([loading(t)[..., 0], (inner * t * share**2) @ (1.5 * weights)], axis=1)
    return speed.ravel(), dispersion.ravel(), slopes


def _drift_limits(name, speed, dispersion):
    if name == "cir":
        return np.maximum(1e-6 * speed, dispersion / 2), 10 * speed
    size = dispersion if name == "gamma-ou" else np.sqrt(dispersion)
    return 1e-6 * speed * size, 1e4 * speed * size


def fits_within(name, legs, spreads_bp, recovery, tolerance_bp):
    """Coordinates: at each node the best fit, and a ring of fits around it that just meet the tolerance."""
    legs, limit = legs.compressed(48), (1 - 1e-4) * tolerance_bp**2 * len(spreads_bp)
    speed, dispersion, slopes = _plane(name, tuple(legs.times))
    least, most = _drift_limits(name, speed, dispersion)
    low, high = np.column_stack([0 * least + 1e-8, least]), np.column_stack([0 * most + 50, most])
    protection = 1e4 * (1 - recovery) * legs.protection.T

    def errors(x, at):
        survival = np.exp(-np.einsum("ni,nit->nt", x, slopes[at]))
        return survival @ protection / (survival @ legs.annuity.T) - spreads_bp

    def linear_model(x, at):
        base, steps = errors(x, at), 1e-6 * (x + 1e-3)
        columns = [(errors(x + steps * axis, at) - base) / (steps @ axis)[:, None] for axis in np.eye(2)]
        return base, np.stack(columns, axis=2)

    at = np.flatnonzero(least <= most)
    x = np.clip([spreads_bp[0] / 1e4 / (1 - recovery), 0], low[at], high[at])
    with np.errstate(all="ignore"):
        for _ in range(8):
            base, jacobian = linear_model(x, at)
            gram, pull = np.einsum("nki,nkj->nij", jacobian, jacobian), -np.einsum("nki,nk->ni", jacobian, base)
            free = (gram[:, 0, 0] * pull[:, 1] - gram[:, 0, 1] * pull[:, 0]) / np.linalg.det(gram)
            step = np.column_stack([0 * free, np.clip(free, *(each[at, 1] - x[:, 1] for each in (low, high)))])
            for i in (0, 1, 0):
                wanted = (pull[:, i] - gram[:, 0, 1] * step[:, 1 - i]) / gram[:, i, i]
                step[:, i] = np.clip(wanted, low[at, i] - x[:, i], high[at, i] - x[:, i])
            x = np.clip(x + np.nan_to_num(step), low[at], high[at])
        room = limit - np.sum(errors(x, at) ** 2, axis=1)
        x, at, room = x[room > 0], at[room > 0], room[room > 0]
        if not at.size:
            return np.empty((0, 4))
        jacobian = linear_model(x, at)[1]
        axes = np.linalg.inv(np.linalg.qr(jacobian, mode="r")) * np.sqrt(room)[:, None, None]
        rays = (axes @ np.array([np.cos(_ANGLES), np.sin(_ANGLES)])).swapaxes(1, 2).reshape(-1, 2)
        centres, ring, reach = np.repeat(x, _ANGLES.size, axis=0), np.repeat(at, _ANGLES.size), np.zeros((len(rays), 1))
        for stride in 0.5 ** np.arange(10):
            trial = np.clip(centres + (reach + stride) * rays, low[ring], high[ring])
            reach += stride * (np.sum(errors(trial, ring) ** 2, axis=1, keepdims=True) <= limit)
    x, at = np.concatenate([x, np.clip(centres + reach * rays, low[ring], high[ring])]), np.concatenate([at, ring])
    return np.column_stack([x, speed[at], dispersion[at]])


def scanned_band(name, points, underlying, strikes_bp, **terms):
    prices = exact_smiles(MODELS[name].family(), points, underlying, strikes_bp).prices_bp(**terms)
    return np.nanmin(prices, axis=0), np.nanmax(prices, axis=0)
