"""Warnings about the arguments of a public function: slips of units, and models whose intensity can be negative."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np
import xarray as xr

from hazardgrid.models.common import BP
from hazardgrid.models.contracts.fields import last_year, terms_of
from hazardgrid.models.contracts.index import Index
from hazardgrid.models.engines.model import Model, shift_doubts
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import STANDARD_RECOVERY
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.models.units import doubts_about, warn
from hazardgrid.models.valuation import Subject, lowest_intensity

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_WITH_TERMS = Subject | Index | HazardCurve | ShortRate


def _usual_bp(arguments: Mapping[str, Any], result: Any) -> float:
    """The size of the spreads at hand: the forwards of the result, else the model's spread, else those given."""
    if isinstance(result, xr.Dataset) and "forward_bp" in result:
        return float(result["forward_bp"].median())
    if isinstance(model := arguments.get("model"), Model):
        return float(BP * (1 - STANDARD_RECOVERY) * (1 - model.survival(1.0)))
    given = [np.ravel(arguments[name]) for name in ("spread_bp", "forward_bp", "strike_bp") if name in arguments]
    return float(np.fmax.reduce(np.concatenate([[0.0], *given])))


def _all_terms(arguments: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """The arguments, and the fields of each contract, index, curve or short rate among them. A sweep's grid wins."""
    yield arguments
    for given in arguments.values():
        listed = given.values() if type(given) is dict else given if isinstance(given, list | tuple) else [given]
        yield from (
            terms_of(each) | dict(arguments.get("grid", {})) for each in listed if isinstance(each, _WITH_TERMS)
        )


def _doubts(arguments: Mapping[str, Any], result: Any) -> Iterator[str]:
    all_terms = list(_all_terms(arguments))
    for terms in all_terms:
        yield from doubts_about(terms, functools.partial(_usual_bp, arguments, result))
    if isinstance(model := arguments.get("model"), Model):
        yield from model.doubts()
        if model.has_shift and "tenors" not in arguments:  # today's spreads do not depend on the intensity's sign
            years = max(last_year(terms, arguments["market"]) for terms in all_terms)
            lowest = result["lowest_intensity"].min().item() if "grid" in arguments else lowest_intensity(model, years)
            yield from shift_doubts(model.name, lowest, years)


def doubting(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """After the function, warn of its doubtful arguments. A labelled result keeps them in its attribute `warnings`."""
    parameters = inspect.signature(function).parameters
    defaults = {"tenor": parameters["tenor"].default} if "tenor" in parameters else {}

    @functools.wraps(function)
    def checked(*placed: Arguments.args, **named: Arguments.kwargs) -> Result:
        result = function(*placed, **named)
        arguments = defaults | dict(zip(parameters, placed, strict=False)) | named
        if (sentences := warn(_doubts(arguments, result))) and isinstance(result, xr.Dataset | xr.DataArray):
            result.attrs = result.attrs | {"warnings": "\n".join(sentences)}
        return result

    return checked
