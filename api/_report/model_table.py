"""Which engines price which contracts under which model, as the models declare it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
from hazardgrid.models.contracts.index import Index
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.contracts.terms import CDS, Swaption
from hazardgrid.models.engines.model import Model
from hazardgrid.models.engines.options.european import IndexOptions
from hazardgrid.models.registry import BUILT_IN, family_of, installed_names
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.models.ssrd.model import SSRD

_COLUMNS = {
    "European swaptions": Swaption(1.0),
    "index options": IndexOptions(1.0, 5.0, np.ones(1), 0.4, index=Index(coupon_bp=100)),
    "CDS": CDS(),
    "Bermudans, loans with options": Swaption([1.0, 2.0]),
}
_OTHERS = (DefaultTerm("B"), CancellableSwap(), BondOption(1, 2), PostponedCDS(), BondDistribution(1, 2))


def _cells(model: Model, fitted_to: str | None) -> tuple[str, ...]:
    def engines(contract: object) -> str:
        return ", ".join(f"`{name}`" for name in model.engines_for(contract))

    others = "; ".join(f"`{type(each).__name__}`: {engines(each)}" for each in _OTHERS if engines(each))
    return fitted_to or "", *map(engines, _COLUMNS.values()), others


def _rows() -> Iterator[tuple[str, tuple[str, ...]]]:
    for name, family in BUILT_IN.items():
        yield f"`{name}`", _cells(family.example, family.fitted_to)
    for name, family in BUILT_IN.items():
        if family.example.takes_short_rate:
            with_rate = SSRD(family.example, ShortRate(0.02, 0.3, 0.03, 0.05))  # type: ignore[arg-type]
            yield f"`{name}` with a short rate", _cells(with_rate, "options and caps, apart")
    for name in installed_names():
        try:
            yield f"`{name}`", _cells(family_of(name).example, family_of(name).fitted_to)
        except ModelError as error:
            yield f"`{name}`", (*[""] * (len(_COLUMNS) + 1), f"cannot be used: {error}")


def model_table() -> str:
    """In Markdown, with one row for models that price alike. The first engine in a cell is the default."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, cells in _rows():
        alike.setdefault(cells, []).append(name)
    header = ("model", "fitted to", *_COLUMNS, "other contracts")
    rows = [header, ("---",) * len(header), *((", ".join(names), *cells) for cells, names in alike.items())]
    return "\n".join(f"| {' | '.join(row)} |".replace("  ", " ") for row in rows)
