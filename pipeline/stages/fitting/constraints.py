"""Which constraint holds a best fit back, where one costs it much, and the fit without that constraint."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve.valley import LEAST_TOLERANCE_BP
from hazardgrid.models.fitting.domain import Domain
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID

_COSTLY = 1.25
"""A constraint costs much if it makes the error this many times as large, and larger by ½ bp."""

D = TypeVar("D", bound=Domain)


class Constraint(enum.IntEnum):
    NONE = 0
    FELLER = 1
    BOUNDS = 2
    """Those of the study, where they are narrower than the model's own."""
    NON_NEGATIVE_SHIFT = 3


LAYOUT: schema.Layout = {
    "binding_constraint": (GRID, Constraint),
    "relaxed_rmse_bp": (GRID, float),
    "relaxed_parameters": ((*GRID, "parameter"), float),
}


class Relaxed(NamedTuple):
    """The best fit of one cell, or of many, without one constraint."""

    constraint: Constraint
    cell: Any
    parameters: Floats
    rmse_bp: Any


def widened(domain: D, bounds: Mapping[str, Any]) -> D:
    """With the model's own range for each parameter in `bounds`, where that is wider."""
    ranges = domain.family.parameters
    given, (low, high) = np.isin(list(ranges), list(bounds)), np.array([(p.low, p.high) for p in ranges.values()]).T
    return dataclasses.replace(
        domain,
        low=np.where(given, np.minimum(low, domain.low), domain.low),
        high=np.where(given, np.maximum(high, domain.high), domain.high),
    )


def held_back(domain: Domain, wider: Domain, parameters: Floats) -> Any:
    """Whether a fit is on a bound of `domain` that `wider` does not have."""
    sides, held = domain.sides(parameters), ~domain.free
    below, above = (held | (sides < 0)) & (wider.low < domain.low), (held | (sides > 0)) & (wider.high > domain.high)
    return (below | above).any(axis=-1)


def record_binding(out: dict[str, Any], trials: Iterable[Relaxed]) -> None:
    """Name the first constraint that costs much, unless lifting a later one gains much more."""
    for constraint, cell, parameters, rmse_bp in trials:
        bound = out["rmse_bp"][(*cell, 0)]
        least_gain = np.fmax(_COSTLY * (bound - out["relaxed_rmse_bp"][cell]), LEAST_TOLERANCE_BP)
        costly = np.asarray((bound > _COSTLY * rmse_bp) & (bound - rmse_bp > least_gain))
        for name, values in (("binding_constraint", constraint), ("relaxed_rmse_bp", rmse_bp)):
            out[name][cell] = np.where(costly, values, out[name][cell])
        out["relaxed_parameters"][cell] = np.where(costly[..., None], parameters, out["relaxed_parameters"][cell])
