"""Choosing the engine for a contract. A setting that no chosen engine would use is refused."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from hazardgrid.models import valuation
from hazardgrid.models.affine.monte_carlo import Effort
from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.engines.tree.engine import ONE_FACTOR_STEPS, TWO_FACTOR_STEPS
from hazardgrid.models.hjm.model import HJM
from hazardgrid.models.market.market import Market
from hazardgrid.models.ssrd.model import SSRD
from hazardgrid.models.ssrd.monte_carlo import DEFAULT_PATHS
from hazardgrid.models.valuation import ForwardRates, Model

Contract: TypeAlias = CDS | Swaption | Loan | CancellableSwap | DefaultTerm | BondOption | PostponedCDS
Subject: TypeAlias = Contract | BondDistribution

CONTRACTS: dict[str, type[Contract]] = {
    "cds": CDS,
    "swaption": Swaption,
    "loan": Loan,
    "cancellable-swap": CancellableSwap,
    "term": DefaultTerm,
    "bond-option": BondOption,
    "postponed-cds": PostponedCDS,
}
"""By the `type` that a study gives them."""

_FAIR_COUPON_PRICES = 5
_SERVES = {
    "steps": "trees, paths that are not exact, and the grid of hjm-regimes",
    "tree": 'method "tree"',
    "coupling": 'method "tree" with a short rate',
    "degrees": 'coupling "t-copula"',
    "scheme": 'method "mc" with a short rate',
    **dict.fromkeys(("paths", "seed"), 'method "mc"'),
    "target_error_bp": 'prices by method "mc"',
}


@dataclasses.dataclass(frozen=True)
class Request:
    """One contract with its engine. For a loan or a CDS it may ask for the fair coupon in place of the price."""

    contract: Subject
    method: Method
    settings: frozenset[str]
    """The names of those that the engine uses."""
    fair_coupon: bool = False

    def value(self, model: Model, market: Market, labels: tuple[object, ...] = ()) -> Value:
        method = dataclasses.replace(self.method, labels=labels)
        if self.fair_coupon:
            assert isinstance(self.contract, Loan | CDS | PostponedCDS)
            found = valuation.fair_coupon(model, market, self.contract, method)
        else:
            found = valuation.value(model, market, self.contract, method)
        if not math.isfinite(found.price_bp + found.stderr_bp):
            raise ModelError(f"method {method.name!r} gives no finite price for these parameters")
        return found

    def described(self) -> dict[str, Any]:
        """All that the result depends on, by the study's keys. Of the engine's settings, only those that it uses."""
        types: dict[type, str] = {kind: name for name, kind in CONTRACTS.items()} | {BondDistribution: "distribution"}
        engine = vars(self.method) | vars(self.method.effort)
        own = {"type": types[type(self.contract)], **vars(self.contract), "fair_coupon": self.fair_coupon}
        return own | {"method": self.method.name} | {key: engine[key] for key in sorted(self.settings)}

    def seconds(self, model: Model) -> float:
        """A rough cost on one core."""
        method, regimes = self.method, valuation._regimes(model)
        if method.name == "mc":
            paths = (100 / method.effort.target_error_bp) ** 2 if method.effort.target_error_bp else DEFAULT_PATHS
            once = 5e-6 * (method.effort.paths or paths) * (method.steps or 100) / 100
        elif method.name == "tree" and regimes:
            usual, power = (TWO_FACTOR_STEPS, 2.0) if isinstance(model, SSRD) else (ONE_FACTOR_STEPS, 1.5)
            size = ((method.steps or usual) / usual) ** power
            once = len(regimes.regimes) * (0.05 + (0.2 if isinstance(model, SSRD) else 0.03) * size)
        else:
            once = 0.05 if method.name == "pde" else 0.005
        return float(once * (_FAIR_COUPON_PRICES if self.fair_coupon else 1))


@contextlib.contextmanager
def errors_at(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: " * bool(place) + str(error)) from None


def _used(model: Model, subject: Subject, engine: str, coupling: str) -> frozenset[str]:
    two_factors = isinstance(model, SSRD)
    if engine == "tree":
        return frozenset(["steps", "tree", *["coupling", *["degrees"] * (coupling == "t-copula")] * two_factors])
    if engine == "mc" and isinstance(model, ForwardRates):  # the paths of RegimeHullWhite are exact
        priced = not isinstance(subject, BondDistribution)
        return frozenset(["paths", "seed", *["steps"] * isinstance(model, HJM), *["target_error_bp"] * priced])
    if engine == "pde" and isinstance(model, ForwardRates):
        return frozenset(["steps"])
    if engine == "mc":
        return frozenset(["paths", "target_error_bp", "seed", *["steps", "scheme"] * two_factors])
    return frozenset()


def _method(name: str, settings: Mapping[str, Any]) -> Method:
    own = dict(settings)
    return Method(name, effort=Effort(own.pop("paths", None), own.pop("target_error_bp", None)), **own)


def request(
    model: Model, contract: Subject, method: str, settings: Mapping[str, Any], *, fair_coupon: bool = False
) -> Request:
    """With those of the `settings` that its engine uses."""
    if not isinstance(contract, Subject):
        kinds = ", ".join(each.__name__ for each in CONTRACTS.values())
        raise ModelError(f"a contract must be one of {kinds}, not {contract!r}")
    if fair_coupon and not isinstance(contract, Loan | CDS | PostponedCDS):
        raise ModelError(f"only a loan or a CDS has a fair coupon, not a {type(contract).__name__}")
    if fair_coupon and getattr(contract, "coupon_bp", None) is not None:
        raise ModelError("the fair coupon is what is sought, so leave out coupon_bp")
    if isinstance(contract, CancellableSwap | DefaultTerm) and not isinstance(model, SSRD | ForwardRates):
        raise ModelError(f"a {type(contract).__name__} needs a short rate, and {model.name} has none")
    if isinstance(contract, BondOption | PostponedCDS | BondDistribution) and not isinstance(model, ForwardRates):
        raise ModelError(f"a {type(contract).__name__} needs a model of forward rates: hjm or hjm-regimes")
    chosen = valuation._resolved(model, contract, _method(method, settings))
    used = _used(model, contract, chosen.name, chosen.coupling)
    return Request(
        contract, _method(chosen.name, {key: settings[key] for key in used & set(settings)}), used, fair_coupon
    )


def refuse_ignored(given: Iterable[str], requests: Sequence[Request]) -> None:
    for key in given:
        if not any(key in each.settings for each in requests):
            engines = " and ".join(dict.fromkeys(repr(each.method.name) for each in requests))
            raise ModelError(f"{key} would be ignored: it is for {_SERVES[key]}, and the method here is {engines}")
