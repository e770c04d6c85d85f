"""What the checks of units and of a model's intensity need to know of a contract."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

from hazardgrid.models.market.market import Market, whens

_STARTS, _LENGTHS, _ENDS = ("expiries", "start"), ("tenor",), ("maturity",)


def terms_of(contract: Any) -> dict[str, Any]:
    """Its fields by name, and its maturity where that follows from them."""
    terms = {field.name: getattr(contract, field.name) for field in dataclasses.fields(contract)}
    return terms | {"maturity": getattr(contract, "maturity", None)}


def last_year(terms: Mapping[str, Any], market: Market) -> float:
    """When a contract with these terms ends, or the last of a grid of them; 0 if they do not say."""

    def listed(names: tuple[str, ...]) -> list[Any]:
        given = [name for name in names if terms.get(name) is not None]
        return [when for name in given for when in whens(name, terms[name], allow_zero=True)]

    start = max(map(market.years_to, listed(_STARTS)), default=0.0)
    ends = [market.years_to(each) if isinstance(each, datetime.date) else start + each for each in listed(_LENGTHS)]
    return max([start, *ends, *map(market.years_to, listed(_ENDS))])
