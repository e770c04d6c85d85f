"""A book is the study's contracts under one fitted model or one given parameter set, with an engine for each."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.intensity.switching import RegimeSwitching
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.isda_dates import is_standard_tenor
from hazardgrid.models.matched.shifted import Shifted, ShiftedFamily
from hazardgrid.models.matched.switching import SwitchingFamily
from hazardgrid.models.rates.short_rate import ShortRate
from hazardgrid.models.registry import FAMILIES
from hazardgrid.models.ssrd.model import SSRD
from hazardgrid.models.valuation import Model
from hazardgrid.pipeline.engines import CONTRACTS, Request, refuse_ignored, request
from hazardgrid.pipeline.study_contracts import ContractTable, ParameterSet, Pricing
from hazardgrid.pipeline.study_rates import GivenRate

if TYPE_CHECKING:
    from hazardgrid.pipeline.study import Study

SQUARE_ROOT_MODELS = ("cir++", "jcir++", "rs-cir++", "rs-jcir++")

# Which engines exist depends on the form of a model alone, so any curve and any parameters show it.
_ANY_CURVE, _ANY_RATE = HazardCurve([5.0], [0.02]), ShortRate(0.02, 0.3, 0.03, 0.05)


def _fitted_base(model: str, parameters: Any) -> Any:
    family = FAMILIES[model]
    if isinstance(family, SwitchingFamily):
        regimes = [_fitted_base(family.nested.name, each) for each in family.regimes(parameters[None])[0]]
        return RegimeSwitching(regimes, family._batch(parameters[None]).generator[0])
    assert isinstance(family, ShiftedFamily)
    return family.base(*parameters)


@dataclasses.dataclass(frozen=True, eq=False)
class Book:
    name: str
    given: ParameterSet | None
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
        intensity = Shifted(self.given.base() if self.given else _fitted_base(self.name, parameters), curve)
        rate = self.rate.rate() if self.rate else fitted_rate
        return [intensity] if rate is None else [SSRD(intensity, rate, each) for each in self.correlations]

    def any_model(self) -> Model:
        parameters = None if self.given else np.full(len(FAMILIES[self.name].parameters), 0.1)
        return self.models(_ANY_CURVE, parameters, _ANY_RATE if self.fitted_rate else None)[0]

    def settings(self) -> dict[str, Any]:
        """All that the prices depend on, by the study's keys. Of an engine's settings, only those that it uses."""
        rate = "fitted to caps" if self.fitted_rate else self.rate and self.rate.model_dump()
        found = {"short_rate": rate, "pricing.correlations": self.correlations, "contracts": list(self.requests)}
        if self.given:
            found |= {f"sets.{self.name}.{key}": each for key, each in self.given if key != "short_rate"}
        types = {kind: name for name, kind in CONTRACTS.items()}
        for name, each in self.requests.items():
            engine = vars(each.method) | vars(each.method.effort)
            own = {"type": types[type(each.contract)], **vars(each.contract), "fair_coupon": each.fair_coupon}
            own |= {"method": each.method.name} | {key: engine[key] for key in sorted(each.settings)}
            found |= {key if key == "seed" else f"contracts.{name}.{key}": value for key, value in own.items()}
        return dict(json.loads(json.dumps(found, default=str)))


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None


def _without_options(loan: Loan) -> Loan:
    return Loan(loan.maturity, loan.coupon_bp, floating=loan.floating, payments_per_year=loan.payments_per_year)


def _filled(book: Book, contracts: Mapping[str, ContractTable], pricing: Pricing, seed: int) -> Book:
    with _at(f"sets.{book.name}" if book.given else f"short_rate, under {book.name}"):
        model = book.any_model()
    requests, plain = {}, {}
    for name, table in contracts.items():
        settings, contract = pricing.engine_settings() | table.engine_settings() | {"seed": seed}, table.contract()
        with _at(f"contracts.{name}" + f", under the set {book.name}" * bool(book.given)):
            method = table.method or pricing.method or "auto"
            requests[name] = own = request(model, contract, method, settings, fair_coupon=bool(table.fair_coupon))
            if isinstance(contract, Loan) and not own.fair_coupon and _without_options(contract) != contract:
                plain[name] = request(model, _without_options(contract), "auto", settings)
    return dataclasses.replace(book, requests=requests, plain_loans=plain)


def _empty_books(study: Study) -> Iterator[Book]:
    sources = {name: None for name in study.models if name in SQUARE_ROOT_MODELS} | (study.sets or {})
    for name, given in sources.items():
        own = given.short_rate if given else None
        rate, fitted = own or study.short_rate, own is None and study.caps is not None
        book = Book(name, given, rate if isinstance(rate, GivenRate) else None, fitted, (0.0,))
        correlations = study.pricing and study.pricing.correlations
        yield dataclasses.replace(book, correlations=tuple(correlations)) if book.has_rate and correlations else book


def books_of(study: Study) -> list[Book]:
    """A combination that does not exist is refused, and so is a table or a key that would have no effect."""
    if study.short_rate and study.caps:
        raise ModelError("give [short_rate], or [caps] to fit it to, not both; a set may have a short_rate of its own")
    if not study.contracts:
        if idle := [key for key in ("sets", "short_rate", "pricing") if getattr(study, key)]:
            raise ModelError(f"{idle[0]}: there is nothing to price; add a [contracts.NAME] table")
        return []
    pricing = study.pricing or Pricing()
    books = [_filled(book, study.contracts, pricing, study.seed) for book in _empty_books(study)]
    if not books:
        raise ModelError(f"contracts: add a [sets.NAME] table, or one of {', '.join(SQUARE_ROOT_MODELS)} to models")
    if pricing.correlations and not any(book.has_rate for book in books):
        raise ModelError("pricing.correlations: those are with a short rate; add [short_rate], or [caps] to fit it to")
    if study.short_rate and not any(book.rate is study.short_rate for book in books):
        raise ModelError("short_rate would be ignored: every set has its own")
    for name, table in study.contracts.items():
        with _at(f"contracts.{name}"):
            refuse_ignored(table.engine_settings(), [book.requests[name] for book in books])
            tenor = contract.tenor if isinstance(contract := table.contract(), CDS | Swaption) else None
            if study.market.convention == "isda" and isinstance(tenor, float) and not is_standard_tenor(tenor):
                raise ModelError("a standard contract's tenor is a multiple of 3 months")
    with _at("pricing"):
        for key in pricing.engine_settings():
            if not (heirs := [name for name, table in study.contracts.items() if key not in table.engine_settings()]):
                raise ModelError(f"{key} would be ignored: every contract has its own")
            refuse_ignored([key], [book.requests[name] for book in books for name in heirs])
    return books
