"""How well a curve determines a fit's parameters: flat directions, profiles and the effect of noise."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.common import BP, Bools, Floats
from hazardgrid.models.fitting.curve.problem import LOGARITHMIC, Curve
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.solver import minimise

PROFILE_FACTORS = np.array([1e-3, 1e-2, 0.1, 0.25, 0.5, 0.7, 0.85, 1, 1.2, 1.4, 2, 4, 10, 100, 1e3])


def directions(curve: Curve, region: Region, parameters: Floats) -> tuple[Floats, Floats]:
    """Singular values of the spreads' Jacobian in log-parameters, in bp, and its directions as rows.

    The stiffest comes first. A direction's largest entry is positive. Held parameters take no part.
    """
    model, legs, free = region.family.build(*parameters), curve.legs, region.free
    protection, annuity = legs.values(np.vstack([model.survival(legs.times), model.survival_jacobian(legs.times).T]))
    slopes = BP * (1 - curve.recovery) * (protection[1:] - protection[0] / annuity[0] * annuity[1:]) / annuity[0]
    jacobian = (slopes * (parameters + region.family.offsets)[:, None] * curve.weights)[free].T / np.sqrt(
        curve.unit_cost
    )
    return principal_directions(jacobian, free)


def principal_directions(jacobian: Floats, free: Bools) -> tuple[Floats, Floats]:
    """From a Jacobian whose columns are the `free` parameters."""
    values, vectors = np.full(free.size, np.nan), np.full((free.size, free.size), np.nan)
    if free.any():
        _, singular, rows = np.linalg.svd(jacobian, full_matrices=False)
        count = singular.size
        values[:count], vectors[:count] = singular, 0
        vectors[:count, free] = rows * np.sign(rows[np.arange(count), np.abs(rows).argmax(axis=1)])[:, None]
    return values, vectors


def profiles(curve: Curve, region: Region, parameters: Floats) -> tuple[Floats, Floats]:
    """By (parameter, point): its value, and the least root-mean-square error in bp with the others free.

    A penalty pulls the parameter towards a multiple of its fitted value. Wherever the fit ends it is the best
    with the value that it has there, so that value is the one reported.
    """
    family, size = region.family, parameters.size
    best = family.to_points(parameters)
    fitted, low, high = (np.array([parameters, region.low, region.high]) + family.offsets)[..., None]
    targets = np.log(np.clip(fitted * PROFILE_FACTORS, low, high))
    rows = np.empty((*targets.shape, size + 2))
    rows[..., :size], rows[..., size], rows[..., size + 1] = family.inverse_powers[:, None], targets, LOGARITHMIC
    rows, points = rows.reshape(-1, 1, size + 2), np.tile(best, (targets.size, 1))
    for share in (0.01, 0.1):  # a soft pull first lets the other parameters follow along the valley
        weights = np.append(np.full(size + 1, share * np.sqrt(curve.null_cost)), 1)
        points = minimise(curve, region, points, warm=True, iterations=80, penalties=rows * weights).final
    cost = minimise(curve, region, points, exact=True, iterations=1).cost.reshape(targets.shape)
    reached = region.parameters(points).reshape(*targets.shape, size)[np.arange(size), :, np.arange(size)]
    return reached, np.sqrt(cost / curve.unit_cost)


def refits_under_noise(curve: Curve, region: Region, starts: Floats, noisy_spreads_bp: Floats) -> Floats:
    """The coordinates of the best fit from `starts` to each row of spreads."""
    fits = [minimise(dataclasses.replace(curve, spreads_bp=row), region, starts, warm=True) for row in noisy_spreads_bp]
    return np.array([runs.final[np.argsort(runs.cost, kind="stable")[0]] for runs in fits])


def is_other_optimum(curve: Curve, region: Region, previous: Floats, best: Floats) -> bool:
    """Whether the coordinates `previous`, refined on this curve, end in another optimum than `best` does."""
    runs = minimise(curve, region, np.array([previous, best]), warm=True, iterations=1000)
    apart = np.abs(runs.final[0] - runs.final[1]) > 0.05 * (runs.final[1] + region.scales(curve))
    return bool(apart.any() and runs.cost[0] > runs.cost[1] * (1 + 1e-4) + 1e-8 * curve.unit_cost)
