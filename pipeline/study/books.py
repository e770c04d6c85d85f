"""A book is the study's contracts under one fitted model or one given parameter set, with an engine for each."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol, cast

import numpy as np

from hazardgrid.models.common import Floats, ModelError, choice
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.engines.family import ANY_CURVE, OPTIONS
from hazardgrid.models.engines.model import Model
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.isda_dates import is_standard_tenor
from hazardgrid.models.registry import family_of, is_fitted_to_options, names, option_family
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.models.ssrd.model import SSRD
from hazardgrid.models.valuation import Request, errors_at, refuse_ignored, request
from hazardgrid.pipeline.study.sweep_grid import Sweep
from hazardgrid.pipeline.study.tables.contracts import ContractTable, Pricing
from hazardgrid.pipeline.study.tables.inputs import MarketTerms
from hazardgrid.pipeline.study.tables.rates import CapFiles, GivenRate
from hazardgrid.pipeline.study.tables.sets import SQUARE_ROOT_MODELS, NamedSet, ParameterSet
from hazardgrid.pipeline.study.tables.sweeps import SweepTable

_ANY_RATE = ShortRate(0.02, 0.3, 0.03, 0.05)


class PricedTables(Protocol):
    """The parts of a study that say what to price."""

    seed: int
    models: list[str]
    market: MarketTerms
    caps: CapFiles | None
    contracts: dict[str, ContractTable] | None
    sets: dict[str, ParameterSet | NamedSet] | None
    short_rate: GivenRate | None
    pricing: Pricing | None
    sweeps: dict[str, SweepTable] | None


def plain_json(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As they will read when they come back from a store."""
    return dict(json.loads(json.dumps(settings, default=str)))


@dataclasses.dataclass(frozen=True, eq=False)
class Book:
    name: str
    given: ParameterSet | NamedSet | None
    """None for a fitted model."""
    rate: GivenRate | None
    fitted_rate: bool
    correlations: tuple[float, ...]
    requests: Mapping[str, Request] = dataclasses.field(default_factory=dict)
    plain_loans: Mapping[str, Request] = dataclasses.field(default_factory=dict)
    """For each loan with options, the same without them."""

    @property
    def has_rate(self) -> bool:
        return self.fitted_rate or self.rate is not None

    def models(self, curve: HazardCurve, parameters: Floats | None, fitted_rate: ShortRate | None) -> list[Model]:
        """One for each correlation. `parameters` are those of a fitted model."""
        model = self.given.on(curve) if self.given else family_of(self.name).model(np.asarray(parameters), curve)
        if (rate := self.rate.rate() if self.rate else fitted_rate) is None:
            return [model]
        return [SSRD(cast(Any, model), rate, each) for each in self.correlations]

    def any_model(self) -> Model:
        parameters = None if self.given else np.array(list(family_of(self.name).example.parameters.values()))
        return self.models(ANY_CURVE, parameters, _ANY_RATE if self.fitted_rate else None)[0]

    def model_settings(self) -> dict[str, Any]:
        keys: dict[str, Any] = {
            "short_rate": "fitted to caps" if self.fitted_rate else self.rate and self.rate.model_dump()
        }
        if isinstance(self.given, NamedSet):  # as a whole, so that a key that is taken out is a change too
            return keys | {f"sets.{self.name}": self.given.model_dump(exclude={"short_rate"})}
        return keys | {f"sets.{self.name}.{key}": each for key, each in self.given or () if key != "short_rate"}

    def settings(self) -> dict[str, Any]:
        """All that the prices depend on, by the study's keys."""
        keys = self.model_settings() | {"pricing.correlations": self.correlations, "contracts": list(self.requests)}
        for name, each in self.requests.items():
            keys |= {
                key if key == "seed" else f"contracts.{name}.{key}": value for key, value in each.described().items()
            }
        return plain_json(keys)


def _without_options(loan: Loan) -> Loan:
    return Loan(loan.maturity, loan.coupon_bp, floating=loan.floating, payments_per_year=loan.payments_per_year)


def _filled(book: Book, contracts: Mapping[str, ContractTable], pricing: Pricing, seed: int) -> Book:
    with errors_at(f"sets.{book.name}" if book.given else f"short_rate, under {book.name}"):
        model = book.any_model()
    requests, plain = {}, {}
    for name, table in contracts.items():
        settings, contract = pricing.engine_settings() | table.engine_settings() | {"seed": seed}, table.contract()
        with errors_at(f"contracts.{name}" + f", under the set {book.name}" * bool(book.given)):
            method = table.method or pricing.method or "auto"
            requests[name] = asked = request(model, contract, method, settings, fair_coupon=bool(table.fair_coupon))
            if isinstance(contract, Loan) and not asked.fair_coupon and _without_options(contract) != contract:
                plain[name] = request(model, _without_options(contract), "auto", settings)
    return dataclasses.replace(book, requests=requests, plain_loans=plain)


def _has_book(model: str, study: PricedTables) -> bool:
    """A fitted model without a tree has one only if it can price all the contracts."""
    if model in SQUARE_ROOT_MODELS or not (is_fitted_to_options(model) and option_family(model).has_book):
        return model in SQUARE_ROOT_MODELS
    example = family_of(model).example
    return bool(example.square_root) or all(example.engines_for(t.contract()) for t in (study.contracts or {}).values())


def _empty_books(study: PricedTables) -> Iterator[Book]:
    sources = {name: None for name in study.models if _has_book(name, study)} | (study.sets or {})
    for name, given in sources.items():
        takes_rate = given.takes_rate if given else name in SQUARE_ROOT_MODELS
        set_rate = (given.short_rate if given else None) if takes_rate else "none"
        rate, fitted = set_rate or study.short_rate, set_rate is None and study.caps is not None
        book = Book(name, given, rate if isinstance(rate, GivenRate) else None, fitted, (0.0,))
        correlations = study.pricing and study.pricing.correlations
        yield dataclasses.replace(book, correlations=tuple(correlations)) if book.has_rate and correlations else book


def _check_tenor(study: PricedTables, contract: Any, swept: Sequence[Any] = ()) -> None:
    if isinstance(contract, CDS | Swaption) and study.market.convention == "isda":
        for tenor in swept or [contract.tenor]:
            if isinstance(tenor, int | float) and not is_standard_tenor(tenor):
                raise ModelError("a standard contract's tenor is a multiple of 3 months")


def sweeps_of(study: PricedTables) -> dict[str, tuple[Book, Sweep]]:
    """Each sweep with the book of its model, at a correlation of 0 unless the grid has others."""
    books, sweeps = {book.name: dataclasses.replace(book, correlations=(0.0,)) for book in _empty_books(study)}, {}
    for name, table in (study.sweeps or {}).items():
        with errors_at(f"sweeps.{name}"):
            if not books:
                raise ModelError(f"add the table [sets.{table.set}]")
            book = books[choice("set", table.set, books)]
            sweeps[name] = book, (sweep := table.sweep(book.any_model(), study.seed))
            _check_tenor(study, sweep.request.contract, sweep.grid.get("tenor", ()))
    if sweeps and not study.contracts:
        used = [book for book, _ in sweeps.values()]
        if idle := [name for name in study.sets or () if books[name] not in used]:
            raise ModelError(f"sets.{idle[0]} would be ignored: no sweep names it, and there are no contracts")
        if study.short_rate and not any(book.rate is study.short_rate for book in used):
            raise ModelError("short_rate would be ignored: no sweep has a set that takes it")
    return sweeps


def books_of(study: PricedTables) -> list[Book]:
    """A combination that does not exist is refused, and so is a table or a key that would have no effect."""
    if study.short_rate and study.caps:
        raise ModelError("give [short_rate], or [caps] to fit it to, not both; a set may have a short_rate of its own")
    rates = [book.rate for book in _empty_books(study)]
    if study.short_rate and rates and not any(rate is study.short_rate for rate in rates):
        raise ModelError("short_rate would be ignored: every set has its own, or is a model that takes none")
    if not study.contracts:
        keys = ("pricing",) if study.sweeps else ("sets", "short_rate", "pricing")
        if idle := [key for key in keys if getattr(study, key)]:
            raise ModelError(f"{idle[0]}: there is nothing to price; add a [contracts.NAME] table")
        return []
    pricing = study.pricing or Pricing()
    books = [_filled(book, study.contracts, pricing, study.seed) for book in _empty_books(study)]
    if not books:
        fitted = ", ".join(name for name in names(OPTIONS) if _has_book(name, study))
        raise ModelError(f"contracts: add a [sets.NAME] table, or one of {fitted} to models")
    if pricing.correlations and not any(book.has_rate for book in books):
        raise ModelError("pricing.correlations: those are with a short rate; add [short_rate], or [caps] to fit it to")
    for name, table in study.contracts.items():
        with errors_at(f"contracts.{name}"):
            refuse_ignored(table.engine_settings(), [book.requests[name] for book in books])
            _check_tenor(study, table.contract())
    with errors_at("pricing"):
        for key in pricing.engine_settings():
            if not (heirs := [name for name, table in study.contracts.items() if key not in table.engine_settings()]):
                raise ModelError(f"{key} would be ignored: every contract has its own")
            refuse_ignored([key], [book.requests[name] for book in books for name in heirs])
    return books
