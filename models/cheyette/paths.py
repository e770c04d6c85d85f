"""Paths of the Cheyette spread models, under the measure whose numeraire pays 1 on survival to expiry T.

With τ = T - t and β(τ) = (1 - exp(-κτ)) / κ, put Y = exp(-κτ) (X + β(τ) Φ) and Ψ = exp(-2κτ) Φ. Corollary 3.3 of
Natcheva-Acar, Acar and Krekel (2009) then gives ρ(u) = exp(-β(u) Y - β(u)² Ψ / 2) at every time up to T, and

    dY = a dW,   dΨ = a² dt,   a = exp(-κτ) × the spread's volatility,

with no drift and no discounting along the path. A step takes `a` as linear in Y, for which it is exact, and
gives Ψ half its growth before and half after. It keeps Y a martingale, and a spread that is lognormal positive.

The curve's survival to expiry over the path's is a martingale exp(-Z): dZ = b² dΨ / 2 - b dY, with b = exp(κτ) β(τ).
"""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.affine.riccati import compiled_relaxation
from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.elementary import decay, exp, log
from hazardgrid.models.numerics.jit import CUBE, MATRIX, REAL, VECTOR, allocating, inline, kernel
from hazardgrid.models.numerics.lanes import LaneArray, Lanes, any_lane, as_lanes, maximum, minimum, splat, sqrt, where
from hazardgrid.models.numerics.square_root import squared_normal

_RATE_NODES = 13
_FROZEN = 8.0
"""The swap rate in the volatility stops following the state once that moves survival by more than e⁸."""

STATES = MATRIX(VECTOR, REAL, VECTOR, VECTOR, MATRIX, CUBE)
"""(parameters, expiry, hazard in each step, nodes, the swap's legs on them, noise by step) → rows Y, Ψ and Z."""


@inline
def _move(vol: Lanes, slope: Lanes, shock: Lanes, step: float) -> Lanes:
    """The change in Y if its volatility is `vol` + `slope` × that change."""
    drive = shock - 0.5 * step * slope
    exponent = slope * drive
    # (eˣ - 1) / x, from the side on which it cannot overflow
    value, ratio, _ = decay(minimum(abs(exponent), 30.0))
    return vol * drive * where(exponent > 0.0, ratio / value, ratio)


@inline
def _record(states: LaneArray, i: int, change: Lanes, vol: Lanes, after: Lanes, step: float, reach: float) -> None:
    """A step of Y, Ψ and Z, and the volatility at its end. `reach` is b."""
    growth = 0.5 * step * (vol * vol + after * after)
    states[0, i] += change
    states[1, i] += growth
    states[2, i] += reach * (0.5 * reach * growth - change)
    states[3, i] = after


@kernel(STATES)
def elastic_states(
    parameters: Floats, expiry: float, hazards: Floats, _times: Floats, _legs: Floats, noise: Floats
) -> Floats:
    """Ritchken-Sankarasubramanian: the volatility is σ min(spread, cap)^m, and 0 at a spread below 0.

    The parameters are σ in each step, and then κ, m and the cap.
    """
    kappa, power, cap = parameters[-3], parameters[-2], parameters[-1]
    out, step = np.zeros((4, noise.shape[2])), expiry / hazards.size
    states, shocks, root = as_lanes(out), as_lanes(noise), math.sqrt(step)
    for n in range(hazards.size):
        sigma, left = parameters[n], expiry - (n + 0.5) * step
        growth, loading = math.exp(kappa * left), compiled_relaxation(kappa, left)
        for i in range(states.shape[1]):
            y, psi, vol = states[0, i], states[1, i], states[3, i]
            spread = hazards[n] + growth * (y - loading * growth * (psi + 0.5 * step * vol * vol))
            level = minimum(maximum(spread, 1e-100), cap)
            vol = where(spread > 0.0, (level if power == 1 else exp(power * log(level))) * (sigma / growth), 0.0)
            slope = where(spread < cap, minimum(power * growth * vol / level, 2 / root), 0.0)
            change = _move(vol, slope, root * shocks[n, 0, i], step)
            after = minimum(vol + slope * change, sigma * cap**power / growth)
            _record(states, i, change, vol, after, step, growth * loading)
    return out[:3]


@allocating
def _on_even_loadings(kappa: float, times: Floats, legs: Floats) -> tuple[float, Floats]:
    """The legs on nodes whose β are evenly spaced, so that ρ follows from two exponentials; and that spacing."""
    spacing, out = compiled_relaxation(kappa, times[-1]) / (_RATE_NODES - 1), np.zeros((2, _RATE_NODES))
    for j in range(times.size):
        place = compiled_relaxation(kappa, times[j]) / spacing
        for n in range(_RATE_NODES):
            weight = 1.0
            for other in range(_RATE_NODES):
                weight *= (place - other) / (n - other) if other != n else 1.0
            out[0, n], out[1, n] = out[0, n] + weight * legs[0, j], out[1, n] + weight * legs[1, j]
    return spacing, out


@inline
def _swap_rate(legs: Floats, spacing: float, y: Lanes, psi: Lanes) -> tuple[Lanes, Lanes]:
    """The forward swap rate and its slope in Y."""
    reach = _FROZEN / (spacing * (_RATE_NODES - 1))
    root = exp(-0.5 * spacing * spacing * minimum(psi, 0.25 * reach * reach))
    ratio, bend, value = exp(-spacing * maximum(minimum(y, reach), -reach)) * root, root * root, splat(1.0)
    protection, annuity, by_protection, by_annuity = splat(legs[0, 0]), splat(legs[1, 0]), splat(0.0), splat(0.0)
    for n in range(1, _RATE_NODES):
        value *= ratio
        ratio *= bend
        protection, by_protection = protection + legs[0, n] * value, by_protection + (n * legs[0, n]) * value
        annuity, by_annuity = annuity + legs[1, n] * value, by_annuity + (n * legs[1, n]) * value
    inverse = 1.0 / annuity
    rate = protection * inverse
    return rate, where(abs(y) < reach, spacing * (rate * by_annuity - by_protection) * inverse, 0.0)


@inline
def _next_variance(mean: Lanes, spread: Lanes, noise: LaneArray, n: int, i: int) -> Lanes:
    """Andersen's (2008) QE draw with this mean and variance. Its two branches are blended where both hold, so that
    a path is continuous in the parameters."""
    ratio = maximum(spread / (mean * mean), 1e-30)
    quadratic = squared_normal(mean, minimum(ratio, 2.0), noise[n, 1, i])
    if not any_lane(ratio > 1.0):
        return quadratic
    scale = 0.5 * (ratio + 1.0)
    exponential = mean * scale * maximum(noise[n, 2, i] - log(scale), 0.0)
    return quadratic + maximum(minimum(ratio - 1.0, 1.0), 0.0) * (exponential - quadratic)


@kernel(STATES)
def displaced_states(
    parameters: Floats, expiry: float, hazards: Floats, times: Floats, legs: Floats, noise: Floats
) -> Floats:
    """Andersen-Andreasen: the volatility is √v (m ξ + (1 - m) ξ₀), with a square-root variance v.

    The rows of `noise` are normals for the spread and for v, and the latter as an exponential.
    """
    kappa, skew, variance0, speed, target, epsilon = (
        parameters[0],
        parameters[1],
        parameters[2],
        parameters[3],
        parameters[4],
        parameters[5],
    )
    out, step = np.zeros((5, noise.shape[2])), expiry / hazards.size
    out[4] = variance0
    states, shocks, root = as_lanes(out), as_lanes(noise), math.sqrt(step)
    (spacing, nodes), today = _on_even_loadings(kappa, times, legs), legs[0].sum() / legs[1].sum()
    kept, span = math.exp(-speed * step), compiled_relaxation(speed, step)
    for n in range(hazards.size):
        left = expiry - (n + 0.5) * step
        damping, loading = math.exp(-kappa * left), compiled_relaxation(kappa, left)
        for i in range(states.shape[1]):
            y, psi, vol, variance = states[0, i], states[1, i], states[3, i], states[4, i]
            gained = target * speed * span + 1e-30
            later = _next_variance(
                variance * kept + gained, epsilon * epsilon * span * (variance * kept + 0.5 * gained), shocks, n, i
            )
            rate, by_y = _swap_rate(nodes, spacing, y, psi + 0.5 * step * vol * vol)
            scale = damping * sqrt(0.5 * (variance + later))
            vol, slope = scale * (today + skew * (rate - today)), scale * skew * by_y
            change = _move(vol, slope, root * shocks[n, 0, i], step)
            _record(states, i, change, vol, vol + slope * change, step, loading / damping)
            states[4, i] = later
    return out[:3]
