"""Calibrate credit models to CDS curves, price swaptions with them, and see how little the curves decide.

The names in `__all__` are the public interface; every submodule is internal. They load on first use, so that
the command line and Dask workers start fast.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hazardgrid._functions.calibration import (
        bootstrap,
        calibrate,
        hazard_curve,
        multistart,
        option_market,
        price_bands,
    )
    from hazardgrid._functions.contracts import fair_coupon, fair_spread, price
    from hazardgrid._functions.conversion import (
        accrued_premium,
        cds_value,
        conventional_spread,
        standard_maturity,
        upfront,
    )
    from hazardgrid._functions.files import read_cap_quotes, read_option_quotes, read_quotes, read_rates
    from hazardgrid._functions.index_options import index_black, index_implied_vol, index_options
    from hazardgrid._functions.pricing import implied_vol, par_spreads, swaptions
    from hazardgrid._functions.rates import bond_options, calibrate_short_rate, caps
    from hazardgrid._functions.regimes import fit_regimes
    from hazardgrid._functions.sweeps import bond_distribution, sweep
    from hazardgrid._studies import export, rank_models, report, run
    from hazardgrid.models.contracts.bond_option import BondOption
    from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
    from hazardgrid.models.contracts.index import Index
    from hazardgrid.models.contracts.postponed import PostponedCDS
    from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
    from hazardgrid.models.distributions import BondDistribution
    from hazardgrid.models.hjm.model import HJM, HJMFactor
    from hazardgrid.models.hjm.regime_model import RegimeHullWhite
    from hazardgrid.models.intensity.cir import CIR
    from hazardgrid.models.intensity.gamma_ou import GammaOU
    from hazardgrid.models.intensity.ig_ou import IGOU
    from hazardgrid.models.intensity.jump_cir import JumpCIR
    from hazardgrid.models.intensity.switching import RegimeSwitching
    from hazardgrid.models.market.hazard_curve import HazardCurve
    from hazardgrid.models.market.market import Market
    from hazardgrid.models.matched.cheyette import CheyetteAADP, CheyetteRS
    from hazardgrid.models.matched.shifted import Shifted
    from hazardgrid.models.pricing.black import black_price
    from hazardgrid.models.rates.short_rate import ShortRate
    from hazardgrid.models.regimes.generator import regime_generator
    from hazardgrid.models.ssrd.model import SSRD
    from hazardgrid.pipeline.stages.swaptions import relative_difference

__version__ = "0.1.0"

__all__ = [
    "CDS",
    "CIR",
    "HJM",
    "IGOU",
    "SSRD",
    "BondDistribution",
    "BondOption",
    "CancellableSwap",
    "CheyetteAADP",
    "CheyetteRS",
    "DefaultTerm",
    "GammaOU",
    "HJMFactor",
    "HazardCurve",
    "Index",
    "JumpCIR",
    "Loan",
    "Market",
    "PostponedCDS",
    "RegimeHullWhite",
    "RegimeSwitching",
    "Shifted",
    "ShortRate",
    "Swaption",
    "accrued_premium",
    "black_price",
    "bond_distribution",
    "bond_options",
    "bootstrap",
    "calibrate",
    "calibrate_short_rate",
    "caps",
    "cds_value",
    "conventional_spread",
    "export",
    "fair_coupon",
    "fair_spread",
    "fit_regimes",
    "hazard_curve",
    "implied_vol",
    "index_black",
    "index_implied_vol",
    "index_options",
    "multistart",
    "option_market",
    "par_spreads",
    "price",
    "price_bands",
    "rank_models",
    "read_cap_quotes",
    "read_option_quotes",
    "read_quotes",
    "read_rates",
    "regime_generator",
    "relative_difference",
    "report",
    "run",
    "standard_maturity",
    "swaptions",
    "sweep",
    "upfront",
]

_HOMES = {
    "_functions.calibration": ("bootstrap", "calibrate", "hazard_curve", "multistart", "option_market", "price_bands"),
    "_functions.index_options": ("index_black", "index_implied_vol", "index_options"),
    "_functions.contracts": ("fair_coupon", "fair_spread", "price"),
    "_functions.sweeps": ("bond_distribution", "sweep"),
    "models.contracts.postponed": ("PostponedCDS",),
    "models.distributions": ("BondDistribution",),
    "_functions.conversion": ("accrued_premium", "cds_value", "conventional_spread", "standard_maturity", "upfront"),
    "_functions.files": ("read_cap_quotes", "read_option_quotes", "read_quotes", "read_rates"),
    "_functions.pricing": ("implied_vol", "par_spreads", "swaptions"),
    "_functions.rates": ("bond_options", "calibrate_short_rate", "caps"),
    "_functions.regimes": ("fit_regimes",),
    "models.regimes.generator": ("regime_generator",),
    "_studies": ("export", "rank_models", "report", "run"),
    "models.contracts.bond_option": ("BondOption",),
    "models.hjm.model": ("HJM", "HJMFactor"),
    "models.hjm.regime_model": ("RegimeHullWhite",),
    "models.intensity.cir": ("CIR",),
    "models.intensity.gamma_ou": ("GammaOU",),
    "models.intensity.ig_ou": ("IGOU",),
    "models.intensity.jump_cir": ("JumpCIR",),
    "models.intensity.switching": ("RegimeSwitching",),
    "models.rates.short_rate": ("ShortRate",),
    "models.ssrd.model": ("SSRD",),
    "models.contracts.hybrids": ("CancellableSwap", "DefaultTerm"),
    "models.contracts.index": ("Index",),
    "models.contracts.terms": ("CDS", "Loan", "Swaption"),
    "models.matched.cheyette": ("CheyetteAADP", "CheyetteRS"),
    "models.matched.shifted": ("Shifted",),
    "models.market.hazard_curve": ("HazardCurve",),
    "models.market.market": ("Market",),
    "models.pricing.black": ("black_price",),
    "pipeline.stages.swaptions": ("relative_difference",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"hazardgrid.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'hazardgrid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
