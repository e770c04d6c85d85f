"""The tables of a study that say which swaptions to price, and which of them get a band."""

# ruff: noqa: RUF012 (pydantic copies its defaults)

from __future__ import annotations

from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from hazardgrid.models.contracts.index import Index
from hazardgrid.models.contracts.terms import KINDS
from hazardgrid.models.engines.method import Effort
from hazardgrid.models.engines.options.european import EuropeanOptions, IndexOptions, SingleNameOptions
from hazardgrid.models.engines.options.index import LOSSES
from hazardgrid.models.registry import family_of, is_fitted_to_options
from hazardgrid.pipeline.study.tables.types import (
    LIST,
    Expiries,
    Moneynesses,
    Paths,
    Positive,
    Positives,
    Table,
    Years,
    one_of,
)


class Swaptions(Table):
    enabled: bool = True
    """`false` leaves this step out."""
    expiries: Expiries = [0.25, 0.5, 1.0, 2.0]
    """Years or dates."""
    tenor: Years = 5.0
    """Of the CDS, in years from the expiry."""
    strikes_bp: Positives | dict[str, Positives] | None = None
    """In place of `moneyness`: one list, or one for each entity."""
    moneyness: Moneynesses | None = None
    """Multiples of the best fit's forward spread; by default nine, from 0.7 to 2."""
    kind: Annotated[str, one_of("kind", KINDS)] = "payer"
    """ "payer" or "receiver"."""
    knock_out: bool = True
    """Whether the option dies at a default before its expiry."""
    losses: Annotated[str, one_of("losses", LOSSES)] = "expected"
    """Of an index before expiry: "expected", as is the market's convention, or "path" for losses that follow the
    intensity."""
    methods: Annotated[list[str], *LIST] = ["auto"]
    """Engines. The first fills `swaptions/<model>`, and further ones `checks/<method>/<model>`."""
    paths: Paths | None = None
    """Paths of a Monte Carlo price; by default the engine's. With `target_error_bp` it is a limit."""
    target_error_bp: Positive | None = None
    """Simulate until the standard error is this small."""

    @model_validator(mode="before")
    @classmethod
    def _default_strikes(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("strikes_bp") is None and data.get("moneyness") is None:
            return data | {"moneyness": [0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 1.75, 2.0]}
        return data

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.strikes_bp is not None and self.moneyness is not None:
            raise ValueError("give strikes_bp or moneyness, not both")
        if isinstance(self.strikes_bp, dict) and len({len(each) for each in self.strikes_bp.values()}) != 1:
            raise ValueError("strikes_bp needs the same number of strikes for each entity")
        return self

    def for_model(self, model: str) -> Self:
        """With the model's own engine in place of "auto"."""
        example, terms = family_of(model).example, (1.0, self.tenor, np.ones(1), 0.0)
        any_options: EuropeanOptions = SingleNameOptions(*terms)
        if self.special_losses(model):
            any_options = IndexOptions(*terms, index=Index(coupon_bp=100), losses=self.losses)
        methods = dict.fromkeys(example.engine_for(any_options, each).name for each in self.methods)
        return self.model_copy(update={"methods": list(methods)})

    def special_losses(self, model: str) -> str | None:
        """`losses`, unless it is the default or the model prices no index options. A store records no other."""
        return self.losses if self.losses != "expected" and is_fitted_to_options(model) else None

    def effort(self) -> Effort:
        return Effort(self.paths, self.target_error_bp)

    def narrowed(self, expiries: Expiries | None, moneyness: list[float] | None) -> Self:
        """With the expiries and the moneyness of another table, where it gives them."""
        strikes = {"moneyness": moneyness, "strikes_bp": None} if moneyness else {}
        return self.model_copy(update={"expiries": expiries or self.expiries} | strikes)


class Bands(Table):
    """The options are those of `[swaptions]`, but for the expiries and moneyness given here."""

    enabled: bool = True
    """`false` leaves this step out."""
    expiries: Expiries | None = None
    """In place of those of `[swaptions]`."""
    moneyness: Moneynesses | None = None
    """In place of the strikes of `[swaptions]`."""
    tolerance_bp: Positive | None = None
    """The RMSE within which a fit counts."""
    bid_ask: bool = True
    """Without `tolerance_bp`, a fit counts if it is inside bid and ask, where one can be."""
