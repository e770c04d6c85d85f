"""The tables of a study that say which contracts to price, and with which engines."""

from __future__ import annotations

import dataclasses
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from hazardgrid.models.engines.family import keys_of
from hazardgrid.models.engines.method import COUPLINGS, FEWEST_STEPS, METHODS, MOST_STEPS, SCHEMES, TREES
from hazardgrid.models.valuation import CONTRACTS, Contract
from hazardgrid.pipeline.study.tables.types import LIST, Count, Paths, Positive, Real, Table, check_keys, one_of


class EngineKeys(Table):
    method: Annotated[str, one_of("method", ("auto", *METHODS))] | None = None
    """ "auto" (the default), "exact", "pde", "tree", "mc", "mapping" or "fourier". The store's `method` says which
    served."""
    steps: Annotated[Count, Field(ge=FEWEST_STEPS, le=MOST_STEPS)] | None = None
    """Time steps of a tree, of the paths under a short rate or `hjm`, or of the grid of `hjm-regimes`."""
    tree: Annotated[str, one_of("tree", TREES)] | None = None
    """ "moment-matched" (the default), "brigo-mercurio" or "nawalkha-beliaeva"."""
    coupling: Annotated[str, one_of("coupling", COUPLINGS)] | None = None
    """How a tree correlates its factors: "hull-white" (the default), "gaussian-copula" or "t-copula"."""
    degrees: Annotated[Real, Field(ge=1)] | None = None
    """Of freedom of the t-copula; 3 by default."""
    scheme: Annotated[str, one_of("scheme", SCHEMES)] | None = None
    """Of the paths under a short rate: "auto", "euler", "milstein", "implicit" or "quadratic-exponential"."""
    paths: Paths | None = None
    """Paths of a Monte Carlo price; by default the engine's. With `target_error_bp` it is a limit."""
    target_error_bp: Positive | None = None
    """Simulate until the standard error is this small."""

    def engine_settings(self) -> dict[str, Any]:
        return self.model_dump(include=set(EngineKeys.model_fields) - {"method"}, exclude_none=True)


class Pricing(EngineKeys):
    """The engine keys are the defaults of every contract."""

    correlations: Annotated[list[Annotated[Real, Field(ge=-1, le=1)]], *LIST] | None = None
    """Of the short rate and the intensity; 0 by default. An HJM model has its own, that of its first factor."""


class ContractTable(EngineKeys):
    """The further keys are the fields of the contract's class."""

    model_config = ConfigDict(extra="allow")

    type: Annotated[str, one_of("type", CONTRACTS)]
    """The kind of contract, such as "cds", "swaption" or "loan"."""
    fair_coupon: Annotated[bool, Field(strict=True)] | None = None
    """Solve for the coupon at which it is worth 0."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        fields, given = {each.name: each for each in dataclasses.fields(CONTRACTS[self.type])}, self.model_extra or {}
        check_keys(f"a {self.type}", keys_of(CONTRACTS[self.type]), given, type(self).model_fields)
        for key, value in given.items():
            if isinstance(value, dict) or isinstance(value, bool) != isinstance(fields[key].default, bool):
                raise ValueError(f"{key} cannot be {value!r}")
        self.contract()
        return self

    def contract(self) -> Contract:
        return CONTRACTS[self.type](**(self.model_extra or {}))


Contracts = Annotated[dict[str, ContractTable], Field(min_length=1)]
