"""Whether a user's class keeps to the protocol of `AffineModel`. Each refusal gives its reason."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hazardgrid.models.affine.callbacks import MOST_PARAMETERS, terms_at
from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.common import ModelError, number
from hazardgrid.models.engines.family import Parameter

_LEAST_INTENSITY = 1e-12
_TOLERANCE = 1e-4  # leaves room for a quadrature in the formula
_PROBES = np.array([0.0, 3.0, 40.0, 20 + 30j, -10 + 40j])
_RAY = np.geomspace(1, 1e6, 25) * np.exp(0.625j * np.pi)
"""The direction in which the contour of the exact engine runs out."""


def declared_parameters(kind: Any, reserved: Iterable[str]) -> dict[str, Parameter]:
    """The fields of the class, with their bounds. `reserved` are the attributes of its base."""

    def require(holds: object, reason: str) -> None:
        if not holds:
            raise ModelError(f"{kind.__name__}: {reason}")

    names = [each.name for each in dataclasses.fields(kind) if each.name not in ("name", "bounds")]
    require(names, "it has no parameters; annotate them, and decorate it with @dataclasses.dataclass(frozen=True)")
    require(
        isinstance(kind.name, str) and re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,61}", kind.name),
        'it needs a name of letters, digits, _ and -, such as name = "my-model"',
    )
    require("lambda0" in names, "today's intensity must be a parameter called lambda0")
    require(len(names) <= MOST_PARAMETERS, f"it may have up to {MOST_PARAMETERS} parameters")
    taken = sorted(set(names) & set(reserved))
    require(not taken, f"a parameter cannot be called {', '.join(taken)}, which AffineModel uses")
    bounds = getattr(kind, "bounds", None)
    require(isinstance(bounds, Mapping), "it needs bounds, a dict with (low, high) for each parameter")
    assert bounds is not None
    missing, extra = [name for name in names if name not in bounds], [name for name in bounds if name not in names]
    require(not missing, f"bounds has no range for {', '.join(missing)}")
    require(not extra, f"bounds names {', '.join(map(str, extra))}, which is not among its parameters")
    parameters = {}
    for name in names:
        require(np.shape(bounds[name]) == (2,), f"the bounds of {name} must be a pair (low, high)")
        low, high = (number(f"{kind.__name__}: a bound of {name}", end) for end in bounds[name])
        require(low <= high, f"the bounds of {name} need low ≤ high, not ({low:g}, {high:g})")
        require(name != "lambda0" or (low >= 0 and high > _LEAST_INTENSITY), "the bounds of lambda0 must be positive")
        parameters[name] = Parameter(name, max(low, _LEAST_INTENSITY) if name == "lambda0" else low, high)
    return parameters


def _close(first: Any, second: Any) -> bool:
    return bool(np.all(np.abs(first - second) <= _TOLERANCE * np.abs(second) + 1e-8))


def _fault(model: Any, other_start: Any) -> str | None:
    """The first property of an affine transform that the formula lacks."""
    early, late = terms_at(model, 1e-9, _PROBES), terms_at(model, 1.5, _PROBES)
    if not (_close(early[1], _PROBES) and np.all(np.abs(early[0]) < _TOLERANCE)):
        return "must tend to (A, B) = (0, u) as t goes to 0, for real and complex u"
    if not _close(terms_at(other_start, 1.5, _PROBES), late):
        return "must not depend on lambda0; the transform is exp(A - B × lambda0)"
    if not _close(terms_at(model, 1e-6, 0j)[1] / 1e-6, 1.0):
        return "must include the integral of the intensity, so that B(t, 0) starts as t"
    last = terms_at(model, 1.0, _PROBES)
    first = terms_at(model, 0.5, last[1])
    if not _close(np.array([first[0] + last[0], first[1]]), late):
        return (
            "is not that of an affine process whose parameters are constant in time, for which "
            "B(s + t, u) = B(s, B(t, u)) and A(s + t, u) = A(t, u) + A(s, B(t, u)); if it has a quadrature, add nodes"
        )
    real = terms_at(model, 1.0, np.array([0j, 20, 40])).real
    if np.any(np.diff(real, 2)[:, 0] * [1, -1] < -1e-9 * np.abs(real).max()):
        return "gives the intensity a negative variance; check the sign of A"
    slopes = np.diff(terms_at(model, 1.0, np.array([19.99 + 0j, 20.01])))[:, 0] / 0.02
    if not _close(terms_at(model, 1.0, 20 + 1e-3j)[:, 0].imag / 1e-3, slopes):
        return "must be analytic in u: keep complex numbers complex, and use no abs or real part"
    outward = terms_at(model, 1.0, _RAY)
    if not np.all(outward[0].real <= 100 * np.abs(_RAY) * (np.abs(real[0]).max() + 1)):
        return (
            "must stay finite and grow at most like |u| where u has a negative real part, as the exact engine needs. "
            "Diffusions and jumps that are mixtures of exponentials do; jumps of a fixed or a normal size do not"
        )
    return None


@np.errstate(all="ignore")
def check_formulas(family: AffineFamily) -> None:
    """Try `exponent` and `floor` in the middle of the bounds, or near it where they are not finite there."""
    label, (low, high) = family.kind.__name__, family.to_points(np.array([family.low, family.high]))
    for shares in (0.5, *np.random.default_rng(0).uniform(0.2, 0.8, (16, low.size))):
        points = np.tile(low * (high / low) ** shares, (2, 1))
        points[1, 0] *= 2
        try:
            model, other_start = (family.build(*row) for row in family.to_parameters(points).tolist())
        except ValueError:  # the class refuses this combination of parameters
            continue
        try:
            if not np.isfinite(terms_at(model, 1.0, _PROBES[:3])).all():
                continue
            floor, fault = np.min(model.floor(np.ones(1))), _fault(model, other_start)
        except Exception as error:
            raise ModelError(
                f"{label}: exponent(t, u) must take arrays of years and of complex u and return (A, B), and floor(t) "
                f"an array of years, but this came of them: {error!r}"
            ) from error
        if fault:
            raise ModelError(f"{label}: exponent {fault}")
        if np.iscomplexobj(floor) or not floor < np.inf:
            raise ModelError(f"{label}: floor must be a real number, not {floor}")
        return
    raise ModelError(f"{label}: exponent is not finite for any of the parameters that were tried within its bounds")
