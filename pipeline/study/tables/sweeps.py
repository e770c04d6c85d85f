"""The tables of a study that sweep a model's parameters."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.engines.model import Model
from hazardgrid.pipeline.study.sweep_grid import Sweep
from hazardgrid.pipeline.study.tables.contracts import ContractTable, EngineKeys
from hazardgrid.pipeline.study.tables.sets import check_folder_names
from hazardgrid.pipeline.study.tables.types import Real, Span, Table


class DistributionTable(Table):
    horizon: Real
    """In years."""
    maturity: Real
    """The bond's, in years."""
    loss_quota: Real | None = None
    """The share that each default takes; by default 1 less the recovery."""


def _values(given: Any) -> Any:
    return [given] if isinstance(given, int | float | str) else given


class SweepTable(EngineKeys):
    """The contract's own engine keys go before these."""

    title: str = ""
    """A heading for the report."""
    set: str
    """One of `[sets]`, or a fitted model that prices contracts, at its best solution."""
    contract: ContractTable | None = None
    """A table like `[contracts.NAME]`."""
    distribution: DistributionTable | None = None
    """In place of `contract`."""
    grid: Annotated[dict[str, Span | Annotated[list[Any], BeforeValidator(_values)]], Field(min_length=1)]
    """By swept name: a list, one value, or `low`, `high` and `points`."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if (self.contract is None) == (self.distribution is None):
            raise ValueError("give either a contract or a distribution")
        return self

    def sweep(self, model: Model, seed: int) -> Sweep:
        grid = {name: each.values() if isinstance(each, Span) else each for name, each in self.grid.items()}
        contract_keys = self.contract or EngineKeys()
        settings, method = (
            self.engine_settings() | contract_keys.engine_settings(),
            contract_keys.method or self.method or "auto",
        )
        subject = self.contract.contract() if self.contract else BondDistribution(**dict(self.distribution or {}))
        fair = bool(self.contract and self.contract.fair_coupon)
        checked = Sweep.checked(model, subject, grid, method, settings | {"seed": seed}, fair_coupon=fair)
        checked.refuse_ignored(settings)
        return checked


def _named_sweeps(sweeps: dict[str, SweepTable]) -> dict[str, SweepTable]:
    check_folder_names("sweep", sweeps)
    return sweeps


Sweeps = Annotated[dict[str, SweepTable], Field(min_length=1), AfterValidator(_named_sweeps)]
