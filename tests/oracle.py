"""QuantLib's ISDA engine, as an independent route to the same numbers."""

import datetime

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

ACT365 = ql.Actual365Fixed()


def date(value):
    return ql.Date(str(value)[:10], "%Y-%m-%d")


def discounting(trade, days, factors):
    ql.Settings.instance().evaluationDate = date(trade)
    curve = ql.DiscountCurve([date(trade) + int(each) for each in (0, *days)], [1.0, *factors], ACT365)
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def contract(trade, maturity, coupon_bp, upfront=0.0, calendar=None):
    """A standard contract, from the buyer's side."""
    trade, calendar = date(trade), calendar or ql.WeekendsOnly()
    schedule = ql.Schedule(
        trade, date(maturity), ql.Period("3M"), calendar, ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False
    )
    terms = (
        ql.Following,
        ql.Actual360(),
        True,
        True,
        trade + 1,
        ql.Date(),
        ql.FaceValueClaim(),
        ql.Actual360(True),
        True,
    )
    return ql.CreditDefaultSwap(ql.Protection.Buyer, 1, upfront, coupon_bp / 1e4, schedule, *terms, trade, 3)


def value(cds, trade, knots, hazards, recovery, rates):
    curve = ql.HazardRateCurve([date(trade), *map(date, knots)], [hazards[0], *hazards], ACT365)
    curve.enableExtrapolation()
    cds.setPricingEngine(ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), recovery, rates))
    return cds.NPV()


def bootstrap(trade, maturities, spreads_bp, recovery, rates, calendar=None):
    """Survival at the maturities. QuantLib's own helpers put each knot a day after the payment date; ISDA does not."""
    hazards = []
    for count, (maturity, spread) in enumerate(zip(maturities, spreads_bp, strict=True), 1):
        cds = contract(trade, maturity, spread, calendar=calendar)

        def npv(hazard, cds=cds, count=count):
            return value(cds, trade, maturities[:count], [*hazards, hazard], recovery, rates)

        hazards.append(brentq(npv, 0, 20, xtol=1e-15))
    years = [
        (datetime.date.fromisoformat(str(each)) - datetime.date.fromisoformat(str(trade))).days / 365
        for each in maturities
    ]
    return np.exp(-np.cumsum(np.diff(years, prepend=0) * hazards))
