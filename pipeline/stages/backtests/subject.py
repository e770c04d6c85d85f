"""What a backtest asks of the thing that it tests: a curve fit, a history fit, an option fit or the marks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, QuotedCurve

LADDER = np.exp(0.02 * np.sinh(np.linspace(-5.7, 5.7, 115)))
"""Strikes over the forward: 0.2% apart at the money, and out to a factor of 20."""


def implied_quantiles(payers: Floats, levels: Floats) -> Floats:
    """Of the spread over its forward, from payers on the `LADDER` over annuity and forward.

    The slope in the strike is the distribution under the annuity's measure (Breeden and Litzenberger 1978).
    """
    below = np.maximum.accumulate(1 + np.diff(payers) / np.diff(LADDER))
    return np.asarray(np.interp(levels, below, (LADDER[1:] + LADDER[:-1]) / 2))


class Option(NamedTuple):
    """A knock-out swaption, seen from one date of its life."""

    underlying: Underlying
    forward_bp: float
    annuity: float
    """Like the forward, on that date's own curve, and in that date's money."""
    strike_bp: float
    kind: str
    expiry_day: int


class CurveStep(NamedTuple):
    """Two curves of one name, of which the later is to be predicted."""

    earlier: Cell
    cell: Cell
    today: QuotedCurve
    before_bp: Floats
    """The earlier par spreads at today's tenors; NaN where there was none."""
    pivot: int
    """The place among today's tenors of the one nearest to 5 years that both curves have."""


class Pricer(ABC):
    """A subject on one block. No answer for a cell may use a later date."""

    known: Bools
    """By (date, entity): whether there is a fit to price with."""

    @abstractmethod
    def price(self, cell: Cell, option: Option) -> tuple[float, float]:
        """The premium in bp of that date's money, or NaN for none; and its Black vol."""

    @abstractmethod
    def payer_delta(self, fitted: Cell, cell: Cell, option: Option) -> float:
        """Against the forward CDS of the same strike, on the date of `cell`. `fitted` is the last `known` cell."""

    @abstractmethod
    def quantiles(self, cell: Cell, option: Option, levels: Floats) -> Floats:
        """Of the underlying's par spread at expiry, in bp and given survival."""

    def curves(self, step: CurveStep) -> tuple[Floats, Floats]:
        """Today's par spreads by the rivals "model" and "model move", for a subject that `predicts_curves`."""
        raise NotImplementedError


class Subject(ABC):
    predicts_curves: ClassVar[bool] = False
    """A model that is made to meet each day's curve predicts none."""

    @property
    @abstractmethod
    def name(self) -> str:
        """Of its groups `backtest/<name>` and `scores/<name>`."""

    @property
    @abstractmethod
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        """As a stage's, besides the quotes and the hazard curves."""

    @property
    def seconds_a_delta(self) -> float:
        """A rough cost, for the progress bar."""
        return 3e-4

    @abstractmethod
    def pricer(self, block: Block) -> Pricer: ...
