"""One contract or distribution over a grid of parameter values. Every point draws on the same random streams."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from hazardgrid.models import valuation
from hazardgrid.models.common import ModelError, choice, number
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.distribution import BINS, MOMENTS, QUANTITIES, SCORES, BondDistribution, summary
from hazardgrid.models.contracts.fields import last_year, terms_of
from hazardgrid.models.contracts.hybrids import DefaultTerm
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.contracts.terms import Swaption
from hazardgrid.models.engines.black import VolStatus
from hazardgrid.models.engines.implied import smile_of
from hazardgrid.models.engines.method import Share
from hazardgrid.models.engines.model import Model, parameter_names, value, with_parameters
from hazardgrid.models.market.market import Market, checked_recovery
from hazardgrid.models.valuation import Request, Subject, errors_at, refuse_ignored, request
from hazardgrid.storage.store import schema

Grid: TypeAlias = Mapping[str, tuple[Any, ...]]
Result: TypeAlias = dict[str, Any]

MOST_POINTS = 100_000

_DISTRIBUTION: schema.Layout = {
    **{name + end: (("quantity",), float) for name in MOMENTS for end in ("", "_se")},
    **dict.fromkeys(("bin_centre", "density"), (("quantity", "bin"), float)),
    "quantiles": (("quantity", "score"), float),
}


def _axis(name: str, given: Any) -> tuple[Any, ...]:
    listed = np.array(given, dtype=object, ndmin=1)
    values = tuple(each.item() if isinstance(each, np.generic) else each for each in listed.ravel())
    if listed.ndim > 1 or not values:
        raise ModelError(f"{name} needs a flat list of at least one value")
    if not any(all(isinstance(each, kind) for each in values) for kind in (str, bool)):
        if any(isinstance(each, str | bool) for each in values):
            raise ModelError(f"{name} mixes kinds of value; give numbers, or words, or true and false")
        values = tuple(each if isinstance(each, int) else number(name, each) for each in values)
    if len(set(values)) < len(values):
        raise ModelError(f"{name} lists a value twice")
    return values


def _terms(subject: Subject) -> list[str]:
    return [each.name for each in dataclasses.fields(subject)]


def _uses_recovery(subject: Subject, grid: Grid) -> bool:
    if isinstance(subject, BondDistribution):
        return subject.loss_quota is None and "loss_quota" not in grid
    return not isinstance(subject, BondOption | DefaultTerm)


def _points(grid: Grid) -> Iterator[dict[str, Any]]:
    for index in np.ndindex(*map(len, grid.values())):
        yield _point(grid, index)


def _point(grid: Grid, index: tuple[int, ...]) -> dict[str, Any]:
    return {name: values[at] for (name, values), at in zip(grid.items(), index, strict=True)}


def point_label(point: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {each:g}" if isinstance(each, float) else f"{name} = {each}" for name, each in point.items()
    )


def _moved(model: Model, subject: Subject, point: Mapping[str, Any]) -> tuple[Model, Subject]:
    terms = {name: point[name] for name in _terms(subject) if name in point}
    for field in dataclasses.fields(subject):
        if field.name in terms and isinstance(terms[field.name], bool) != isinstance(field.default, bool):
            raise ModelError(f"{field.name} cannot be {terms[field.name]!r}")
    if "recovery" in point:
        checked_recovery(number("recovery", point["recovery"]))
    parameters = {name: each for name, each in point.items() if name not in (*terms, "recovery")}
    return with_parameters(model, parameters), dataclasses.replace(subject, **terms)


@dataclasses.dataclass(frozen=True, eq=False)
class Sweep:
    """Make one with `checked`. The request has the contract as it was given, before the grid changes its terms."""

    request: Request
    grid: Grid
    has_shift: bool = False

    @classmethod
    def checked(
        cls,
        model: Model,
        subject: Subject,
        grid: Mapping[str, Any],
        method: str,
        settings: Mapping[str, Any],
        *,
        fair_coupon: bool = False,
    ) -> Sweep:
        """Refuse any point that cannot be. "auto" is the first engine that serves them all, so no curve has a seam."""
        if not isinstance(subject, Subject):
            raise ModelError(f"give one contract or a BondDistribution, not {subject!r}")
        valuation.check_model(model)
        axes = {name: _axis(name, values) for name, values in grid.items()}
        known = [*parameter_names(model), *_terms(subject), "recovery"]
        for name in axes:
            choice("parameter", str(name), dict.fromkeys(known))
        if "recovery" in axes and not _uses_recovery(subject, axes):
            raise ModelError(f"recovery would be ignored: this {type(subject).__name__} does not depend on it")
        if (size := math.prod(map(len, axes.values()))) > MOST_POINTS:
            raise ModelError(f"the grid has {size:,} points, and the limit is {MOST_POINTS:,}")
        if isinstance(subject, PostponedCDS) and subject.coupon_bp is None and "coupon_bp" not in axes:
            fair_coupon = True  # its price would be 0 everywhere
        shared: list[str] | None = None
        for point in _points(axes):
            with errors_at(f"at {point_label(point)}" * bool(point)):
                moved = _moved(model, subject, point)
                request(*moved, method, settings, fair_coupon=fair_coupon)
            engines = list(moved[0].engines_for(moved[1]))
            shared = [each for each in (engines if shared is None else shared) if each in engines]
        if not shared:
            raise ModelError("no one method prices every point of this grid; split it in two")
        chosen = request(*moved, shared[0] if method == "auto" else method, settings, fair_coupon=fair_coupon)
        return cls(dataclasses.replace(chosen, contract=subject), axes, model.has_shift)

    def refuse_ignored(self, given: Mapping[str, Any]) -> None:
        refuse_ignored(given, [self.request])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.grid.values()))

    @property
    def _has_vol(self) -> bool:
        subject = self.request.contract
        return isinstance(subject, Swaption) and (len(subject.expiries) == 1 or "expiries" in self.grid)

    def blank(self, leading: Mapping[str, Any], more: schema.Layout) -> xr.Dataset:
        """With no result yet. The `leading` axes come before those of the grid."""
        axes = dict(leading)
        for name, values in self.grid.items():
            labels = np.array(values, dtype={str: object, bool: bool}.get(type(values[0]), float))
            axes[name] = xr.Variable(name, labels, {"long_name": f"swept value of {name}"})
        dims, layout = tuple(axes), dict[str, Any]()
        if distribution := isinstance(self.request.contract, BondDistribution):
            layout |= _DISTRIBUTION
            axes |= {"quantity": QUANTITIES, "bin": range(BINS), "score": SCORES}
        else:
            error = "coupon_stderr_bp" if self.request.fair_coupon else "stderr_bp"
            names = ["price_bp", error, "coupon_bp", *["implied_vol", "implied_vol_se", "forward_bp"] * self._has_vol]
            layout |= {name: ((), float) for name in names if name not in self.grid}
            layout |= {"vol_status": ((), VolStatus)} if self._has_vol else {}
        layout |= {"lowest_intensity": ((), float)} if self.has_shift else {}
        layout |= {"paths": ((), np.int64), "failure": ((), object)}
        data = schema.blank({name: ((*dims, *rest), kind) for name, (rest, kind) in layout.items()} | dict(more), axes)
        if distribution:  # in a store these names are otherwise a regime's
            data["mean"].attrs = {"long_name": "mean over the paths", "units": "1"}
            data["mean_se"].attrs["units"] = "1"
        return data.assign_attrs(swept=" ".join(self.grid), method=self.request.method.name)

    def result(
        self,
        model: Model,
        market: Market,
        index: tuple[int, ...],
        labels: tuple[object, ...] = (),
        share: Share | None = None,
    ) -> Result:
        """One point's variables, or its `failure`."""
        try:
            return self._computed(model, market, _point(self.grid, index), labels, share)
        except ModelError as error:
            return {"failure": str(error)}

    def _computed(
        self, model: Model, market: Market, point: Mapping[str, Any], labels: tuple[object, ...], share: Share | None
    ) -> Result:
        model, subject = _moved(model, self.request.contract, point)
        market = dataclasses.replace(market, recovery=point["recovery"]) if "recovery" in point else market
        method = dataclasses.replace(self.request.method, labels=labels)
        if isinstance(subject, BondDistribution):
            outcomes = value(model, market, subject, method)
            return summary(outcomes) | {"paths": outcomes.rate.size}
        priced = dataclasses.replace(self.request, contract=subject).value(model, market, labels, share)
        variables: Result = priced._asdict() | {"coupon_stderr_bp": priced.stderr_bp}
        if self.has_shift:
            variables["lowest_intensity"] = valuation.lowest_intensity(model, last_year(terms_of(subject), market))
        if self._has_vol:
            assert isinstance(subject, Swaption)
            smile = smile_of(model, market, subject, [priced], method)
            vol, status = smile.implied_vols()
            above = dataclasses.replace(smile, time_value_bp=smile.time_value_bp + smile.stderr_bp).implied_vols()[0]
            variables |= {
                "implied_vol": vol.item(),
                "implied_vol_se": (above - vol).item(),
                "vol_status": status.item(),
            }
            variables["forward_bp"] = smile.forward_bp.item()
        return variables

    def record(self, out: Mapping[str, Any], at: tuple[int, ...], result: Result) -> None:
        for name in result.keys() & out.keys() - self.grid.keys():
            out[name][at] = result[name]
