"""Tables 6.1.1 to 6.2.8 of Weckend (2014) beside ours: `python -m benchmarks.papers.weckend_tables [TABLE]...`."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Iterator
from typing import Any

import hazardgrid as hg
from benchmarks.papers.weckend import CALIBRATED, FELLER, MARKET, RISING, SWAPTION, allianz

CURVE = allianz()
OPTIONS = {
    "none": (),
    "drawdown": ("drawdown",),
    "prepayment": ("prepayment",),
    "both": ("drawdown", "prepayment"),
    "credit line": ("credit_line",),
    "line, prepayment": ("credit_line", "prepayment"),
}

# In the order of `OPTIONS`; each row has the fixed-rate loans and then the floating ones.
LOANS = {
    "6.2.1": "51 0 -163 12 0 -34, 240 197 55 137 126 94, 125 92 49 113 105 82, 313 285 168 226 218 191,"
    "264 226 89 216 205 174, 336 311 195 272 262 233",
    "6.2.2": "0 0 0 0, 126 225 25 194, 36 86 41 101, 133 311 45 259, 134 245 26 233, 141 329 45 283",
    "6.2.3": "0 0 0 0 0 0, 197 189 191 126 110 106, 92 96 96 105 118 92, 285 265 252 218 215 190,"
    "226 211 213 205 179 165, 311 286 270 262 250 228",
    "6.2.4": "0 0 0 0 0 0, 225 211 226 194 112 174, 86 104 113 101 124 180, 311 284 301 259 214 294,"
    "245 223 239 233 132 209, 329 295 313 283 225 313",
    "6.2.5": "34 0 -49 10 0 -14, 117 100 67 37 27 143, 35 42 46 106 101 92, 117 132 142 131 125 114,"
    "119 105 76 65 57 43, 119 137 150 136 130 120",
    "6.2.6": "0 0 0 0, 77 103 10 18, 9 28 21 69, 80 125 28 85, 78 104 10 19, 80 126 28 86",
    "6.2.7": "0 0 0 0 0 0, 100 98 108 27 26 31, 42 37 50 101 85 124, 132 122 144 125 106 150,"
    "105 103 114 57 38 72, 137 126 150 130 110 164",
    "6.2.8": "0 0 0 0 0 0, 103 101 114 18 17 22, 28 26 43 69 64 130, 125 119 143 85 79 148,"
    "104 102 115 19 18 39, 126 120 145 86 79 149",
}


def _row(*cells: Any) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _head(*cells: str) -> Iterator[str]:
    yield _row(*cells)
    yield "|" + "---|" * len(cells)


def _swaption(model: Any, method: str = "tree", **settings: Any) -> str:
    return f"{hg.price(model, MARKET, SWAPTION, method, **settings)['price_bp'].item():.2f}"


def _by_correlation(table: str) -> Iterator[str]:
    """The thesis's columns for Hull and White's coupling and the Gaussian copula; ours is the same for all."""
    parameters, published = {
        "6.1.2": (CALIBRATED, "88.71/88.74 88.48/88.36 87.72/87.72 86.06/86.58 83.25/82.86"),
        "6.1.4": (FELLER, "36.94/36.96 36.66/36.56 36.21/36.21 35.60/35.76 34.88/34.83"),
    }[table]
    models = [parameters.model(CURVE, 1, correlation) for correlation in (-1, -0.5, 0, 0.5, 1)]
    yield from _head("correlation", *(f"{model.correlation:g}" for model in models))
    yield _row("thesis, Hull-White / Gaussian copula", *(each.replace("/", " / ") for each in published.split()))
    yield _row("`brigo-mercurio`, 2,000 steps", *(_swaption(m, tree="brigo-mercurio", steps=2000) for m in models))
    yield _row("default", *map(_swaption, models))


def _by_steps() -> Iterator[str]:
    model = CALIBRATED.model(CURVE).intensity
    yield from _head("steps to expiry", "1,000", "2,000", "3,000", "exact")
    yield _row("thesis", 87.72, 87.32, 87.23, 87.19)
    for tree in ("brigo-mercurio", "nawalkha-beliaeva", "moment-matched"):
        prices = (_swaption(model, tree=tree, steps=steps) for steps in (1250, 2500, 3750))
        yield _row(f"`{tree}`", *prices, _swaption(model, "exact"))


def _by_jumps(table: str) -> Iterator[str]:
    parameters, published = {
        "6.1.3": (CALIBRATED, ("53.44 54.03 53.60 51.04", "90.27 91.15 90.43 87.57")),
        "6.1.5": (FELLER, ("15.08 15.09 14.76 14.24", "26.60 26.62 26.39 25.99")),
    }[table]
    yield from _head("ours (thesis)", "exact", "ρ = -1", "ρ = 0", "ρ = 1")
    for jumps, theirs in zip((False, True), published, strict=True):
        models = [parameters.without_jumps.model(CURVE, 1, correlation, jumps=jumps) for correlation in (-1, 0, 1)]
        ours = [_swaption(models[0].intensity, "exact"), *map(_swaption, models)]
        yield _row("jumps" if jumps else "no jumps", *map("{} ({})".format, ours, theirs.split()))


def _loans(table: str) -> Iterator[str]:
    number, curve = int(table[-1]) - 1, allianz(RISING)
    parameters = dataclasses.replace((CALIBRATED, FELLER)[number // 4], factor=10)
    models = [
        {f"ρ = {each}": parameters.model(curve, 1, each) for each in (-1, 0, 1)},
        {"no jumps": parameters.without_jumps.model(curve), "jumps": parameters.model(curve, jumps=True)},
        {f"{count} regime" + "s" * (count > 1): parameters.model(curve, count) for count in (1, 2, 3)},
        {f"{count} regime" + "s" * (count > 1): parameters.model(curve, count, jumps=True) for count in (1, 2, 3)},
    ][number % 4]
    yield from _head("ours (thesis)", *(f"{rate}, {name}" for rate in ("fixed", "floating") for name in models))
    for (name, options), theirs in zip(OPTIONS.items(), LOANS[table].split(","), strict=True):
        loans = [hg.Loan("2022-07-06", floating=each, **dict.fromkeys(options, True)) for each in (False, True)]
        ours = [round(hg.price(model, RISING, loan)["price_bp"].item()) for loan in loans for model in models.values()]
        yield _row(name, *map("{} ({})".format, ours, theirs.split()))


TABLES = {"6.1.1": _by_steps(), "6.1.2": _by_correlation("6.1.2"), "6.1.3": _by_jumps("6.1.3")}
TABLES |= {"6.1.4": _by_correlation("6.1.4"), "6.1.5": _by_jumps("6.1.5")} | {each: _loans(each) for each in LOANS}

if __name__ == "__main__":
    for each in sys.argv[1:] or TABLES:
        print(f"\nTable {each}\n", *TABLES[each], sep="\n", flush=True)
