"""The models that can be fitted to a history: their parameters, and their factors under both measures.

The risk-neutral drift of a factor is κθ - κx. It is fitted as `kappa` and `kappa_theta`, since real curves often need
a negative κ, where θ has no meaning. Names that end in `_real` belong to the real-world measure.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.gamma_ou import GammaOU
from hazardgrid.models.affine.ig_ou import IGOU
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.common import ModelError, choice

Values: TypeAlias = Mapping[str, Any]
"""Parameters by name: numbers, or arrays over parameter sets."""
Kinds: TypeAlias = tuple[tuple[float, float], ...]
"""Of exponential jumps, from the smallest: each one's multiple of the mean size, and its share of the mean sum."""


class Range(NamedTuple):
    """Where a parameter is searched, in units of the panel's rough intensity to the given `power`."""

    low: float
    high: float
    starts: tuple[float, float]
    power: float = 0.0
    linear: bool = False
    """Else it is searched in logarithms."""


class Factor(NamedTuple):
    coordinates: tuple[Any, ...]
    """Of the family's kernels, after the intensity: its risk-neutral dynamics."""
    real_world: tuple[Any, Any, Any]
    """Speed, drift and variance of its diffusion."""


@dataclasses.dataclass(frozen=True, eq=False)
class Dynamics:
    name: str
    family: AffineFamily
    """Of each factor. The factors are independent, and the intensity is their sum."""
    ranges: Mapping[str, Range]
    factors: Callable[[Values], list[Factor]]
    derived: Callable[[Values], Values]
    """The parameters that follow from the searched ones."""
    jumps: Callable[[Values], tuple[Any, Any]] = lambda values: (0.0, 0.0)
    """In the real world: their mean sum over a year, and their mean size."""
    kinds: Kinds = ()
    fewest_tenors: int = 1
    ordered: Callable[[Values], Values] = lambda values: values
    """Of the parameter sets that are the same model, the one to report."""

    @property
    def factor_count(self) -> int:
        return len(self.factors(dict.fromkeys(self.ranges, 1.0)))


_KAPPA = Range(-1.0, 5.0, (-0.3, 0.3), linear=True)
_KAPPA_THETA = Range(0.0, 20.0, (0.0, 0.2), 1.0, linear=True)
_SIGMA = Range(1e-2, 20.0, (0.3, 1.5), 0.5)
_REAL_SPEED = Range(0.0, 50.0, (0.3, 1.7), linear=True)
_REAL_DRIFT = Range(0.0, 100.0, (0.2, 1.0), 1.0, linear=True)
_JUMP_SIZE = Range(1e-3, 30.0, (0.03, 0.5), 1.0)
_JUMP_DRIFT = Range(1e-3, 100.0, (0.1, 1.0), 1.0)
_SQUARE_ROOT = {
    "kappa": _KAPPA,
    "kappa_theta": _KAPPA_THETA,
    "sigma": _SIGMA,
    "kappa_real": _REAL_SPEED,
    "kappa_theta_real": _REAL_DRIFT,
}
FLAT_CURVE = ("kappa", "kappa_theta")
"""One tenor cannot tell the risk-neutral drift, so these are then held at 0."""


def _square_root(values: Values, end: str = "", *jumps: Any) -> Factor:
    kappa, drift, sigma, real_kappa, real_drift = (values[name + end] for name in _SQUARE_ROOT)
    return Factor((drift, kappa, sigma**2, *jumps), (real_kappa, real_drift, sigma**2))


def _long_run(values: Values, *ends: str) -> Values:
    return {
        f"theta{end}": values[f"kappa_theta{end}"] / np.where(values[f"kappa{end}"] == 0, np.nan, values[f"kappa{end}"])
        for end in ends
    }


def _jump_cir_jumps(values: Values) -> tuple[Any, Any]:
    return values["jump_rate"] * values["jump_mean"], values["jump_mean"]


def _slow_factor_first(values: Values) -> Values:
    if values["kappa_1"] <= values["kappa_2"]:
        return values
    other = {f"{name}_{end}": f"{name}_{3 - end}" for name in _SQUARE_ROOT for end in (1, 2)}
    return {name: values[other.get(name, name)] for name in values}


def _ornstein_uhlenbeck(family: AffineFamily, power: float, kinds: Kinds) -> Dynamics:
    """`jump_mean` is b to minus this `power`, and `jump_drift` is θa/b.

    Such an intensity falls only by its decay, and real spreads fall faster. `stray_sigma` is the σ of a real-world
    diffusion that takes those moves. It is in no price, and is near 0 where the model is right.
    """
    ranges = {
        "theta": Range(1e-4, 5.0, (0.02, 0.6), linear=True),
        "jump_drift": _JUMP_DRIFT,
        "jump_mean": _JUMP_SIZE,
        "theta_real": _REAL_SPEED,
        "jump_drift_real": _JUMP_DRIFT,
        "stray_sigma": _SIGMA._replace(starts=(0.05, 1.0)),
    }

    def factors(values: Values) -> list[Factor]:
        coordinates = (values["jump_drift"], values["theta"], values["jump_mean"])
        return [Factor(coordinates, (values["theta_real"], 0.0, values["stray_sigma"] ** 2))]

    def derived(values: Values) -> Values:
        b = values["jump_mean"] ** (-1 / power)
        return {"a": values["jump_drift"] * b / values["theta"], "b": b}

    def jumps(values: Values) -> tuple[Any, Any]:
        return values["jump_drift_real"], values["jump_mean"]

    return Dynamics(family.name, family, ranges, factors, derived, jumps, kinds, fewest_tenors=2)


def _arcsine_kinds(count: int = 6, squeeze: float = 0.35) -> Kinds:
    """The jumps of IG-OU: u / √(1 + 2du) is the mean over φ of u / (1 + 2 sin²φ du), the exponent of exponential ones.

    The nodes are even in ψ, where tan φ = `squeeze` × tan ψ. They crowd at the small jumps, which come in every step;
    even ones leave those out, and give the likelihood a false maximum at ten times the size.
    """
    tangents = np.tan((np.arange(count) + 0.5) * np.pi / (2 * count))
    shares, sines = (1 + tangents**2) / (1 + (squeeze * tangents) ** 2), np.sin(np.arctan(squeeze * tangents))
    return tuple(zip(2 * sines**2, shares / shares.sum(), strict=True))


_ONE_KIND = ((1.0, 1.0),)
_FAST = {"kappa": _KAPPA._replace(starts=(0.3, 2.0))}

HISTORY_MODELS = {
    each.name: each
    for each in (
        Dynamics(
            "cir",
            CIR.family(),
            _SQUARE_ROOT,
            lambda values: [_square_root(values)],
            lambda values: _long_run(values, "", "_real"),
        ),
        Dynamics(
            "jcir",
            JumpCIR.family(),
            _SQUARE_ROOT | {"jump_rate": Range(1e-2, 100.0, (0.2, 5.0)), "jump_mean": _JUMP_SIZE},
            lambda values: [_square_root(values, "", *_jump_cir_jumps(values))],
            lambda values: _long_run(values, "", "_real"),
            _jump_cir_jumps,
            _ONE_KIND,
        ),
        _ornstein_uhlenbeck(GammaOU.family(), 1, _ONE_KIND),
        _ornstein_uhlenbeck(IGOU.family(), 2, _arcsine_kinds()),
        Dynamics(
            "cir2",
            CIR.family(),
            {f"{name}_1": each for name, each in _SQUARE_ROOT.items()}
            | {f"{name}_2": each for name, each in (_SQUARE_ROOT | _FAST).items()},
            lambda values: [_square_root(values, "_1"), _square_root(values, "_2")],
            lambda values: _long_run(values, "_1", "_real_1", "_2", "_real_2"),
            fewest_tenors=3,
            ordered=_slow_factor_first,
        ),
    )
}


def history_model(model: object) -> str:
    """The name of one of `HISTORY_MODELS`, from that name or from the class of its intensity."""
    for each in HISTORY_MODELS.values():
        if model is each.family.kind:
            return each.name
    if not isinstance(model, str):
        raise ModelError(f"a history needs real-world dynamics, which these models have: {', '.join(HISTORY_MODELS)}")
    return choice("history model", model, HISTORY_MODELS)
