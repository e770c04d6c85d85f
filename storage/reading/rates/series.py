"""What a header, a row's label or a title says of a series of rates: by a publisher's code, or in words."""

from __future__ import annotations

import dataclasses
import functools
import re

from hazardgrid.storage.reading.cells.labels import parse_tenor, words_of

OVERNIGHT = 1 / 365


@dataclasses.dataclass(frozen=True)
class Series:
    """Each field is empty where the text does not say. Descriptions add up, with the left one taking precedence."""

    kind: str = ""
    """A `RateKind`, or "bill" for a Treasury bill's discount rate."""
    benchmark: str = ""
    """What the rates refer to: "overnight", "term" as LIBOR does, or "bonds"."""
    years: float = 0.0
    currency: str = ""
    unit: str = ""
    compounding: str = ""
    side: str = ""
    publisher: str = ""
    """Whose code this is. A code says all, so that the words around it do not count."""
    is_rate: bool = False
    """Whether it is called a rate, a yield or a value."""
    other: bool = False
    """Whether it is something that makes no discount curve, such as a forward rate or a volume."""

    def __add__(self, right: Series) -> Series:
        if bool(self.publisher) != bool(right.publisher):
            code, words = (self, right) if self.publisher else (right, self)
            return dataclasses.replace(code, side=words.side, unit=words.unit)
        return Series(*(mine or theirs for mine, theirs in zip(vars(self).values(), vars(right).values(), strict=True)))

    def instrument(self, years: float) -> str:
        """The kind of a rate of this tenor; "" if nothing says."""
        if self.benchmark == "overnight" and self.kind in ("", "swap", "deposit"):
            return "ois"
        if self.benchmark == "term" and self.kind in ("", "swap"):
            return "deposit" if years < 1 or (years == 1 and not self.kind) else "swap"
        return self.kind or ("par" if self.benchmark == "bonds" else "")


def _coded(publisher: str, kind: str, currency: str, compounding: str = "", years: float = 0.0) -> Series:
    return Series(kind, "", years, currency, "", compounding, publisher=publisher, is_rate=True)


_TREASURY = _coded("FRED", "par", "USD", "semiannual")
_SWAP_TICKERS = {
    **{"USOSFR": ("ois", "USD"), "EESWE": ("ois", "EUR"), "BPSWS": ("ois", "GBP"), "SFSNT": ("ois", "CHF")},
    **{"JYSO": ("ois", "JPY"), "USSW": ("swap", "USD"), "EUSA": ("swap", "EUR")},
}
# The first that matches counts. The groups y, m and w are years, months and weeks; a letter is a month from A.
_CODES = [
    (re.compile(rf"(?<![A-Z0-9])(?:{pattern})(?![A-Z0-9])"), series)
    for pattern, series in {
        r"[DW]?GS(?P<m>\d)MO?|[DW]?GS(?P<y>\d\d?)(?:YR)?": _TREASURY,
        r"RIFLGFC(?:M(?P<m>\d\d)|Y(?P<y>\d\d))(?=_N)": _TREASURY,
        r"[DW]TB(?P<w>4)WK|[DW]?TB(?P<y>1)YR|[DW]?TB(?P<m>[36])(?:MS)?": _coded("FRED", "bill", "USD", "semiannual"),
        r"THREEFY(?P<y>\d\d?)": _coded("FRED", "zero", "USD", "continuous"),
        r"(?:[DWM]SWP|ICERATES1100USD)(?P<y>\d\d?)Y?": _coded("FRED", "swap", "USD"),
        r"USD(?P<m>\d\d?)MTD156N": _coded("FRED", "deposit", "USD"),
        r"DFF|FEDFUNDS": _coded("FRED", "ois", "USD", years=OVERNIGHT),
        r"IUDSOIA": _coded("FRED", "ois", "GBP", years=OVERNIGHT),
        r"ECBESTRVOLWGTTRMDMNRT|EU000A2X2A25\.WT": _coded("the ECB", "ois", "EUR", years=OVERNIGHT),
        r"SVENY(?P<y>\d\d?)": _coded("the Federal Reserve", "zero", "USD", "continuous"),
        r"SVENPY(?P<y>\d\d?)": _coded("the Federal Reserve", "par", "USD", "semiannual"),
        r"SR_(?=\d+[YM])(?:(?P<y>\d+)Y)?(?:(?P<m>\d+)M)?": _coded("the ECB", "zero", "EUR", "continuous"),
        r"PY_(?=\d+[YM])(?:(?P<y>\d+)Y)?(?:(?P<m>\d+)M)?": _coded("the ECB", "par", "EUR", "continuous"),
        **{
            rf"{ticker}(?:(?P<w>\d)Z|(?=[\dA-K])(?P<y>\d\d?)?(?P<letter>[A-K])?)": _coded("Bloomberg", *terms)
            for ticker, terms in _SWAP_TICKERS.items()
        },
        r"D?FII\d+|RIFLGFC\w+|T\d+Y(?:\d+[YM]|IE|IFR|FF)M?|SOFR(?:\d+DAYAVG|INDEX|VOL|1|25|75|99)|THREEF[A-Z]+\d+"
        r"|SVEN1?F\d+|TIPS[A-Z]+\d+|BETA\d|TAU\d|IF_\d+[YM]\w*|SRS_\w+|EU000A2\w+": Series(publisher="any", other=True),
    }.items()
]
_TREASURY_HEADER = re.compile(r"\d\d? (Mo|Yr)")

_OVERNIGHT_RATES = {
    "USD": r"sofr|effr|fed(eral)? funds?",
    "EUR": r"[e€] ?str|ester|euro ?str|euro short term rate|eonia",
    "GBP": r"sonia",
    "CHF": r"saron",
    "JPY": r"tonar?",
    "CAD": r"corra",
    "AUD": r"aonia",
    "NZD": r"nziona",
    "HKD": r"honia",
    "SGD": r"sora",
}
_OVERNIGHT_NAMES = {code: rf"({code.lower()})?({names})(ois|rate|swaps?)?" for code, names in _OVERNIGHT_RATES.items()}
_TERM_RATES = {"": r"libor", "EUR": r"euribor", "JPY": r"tibor", "CAD": r"cdor", "AUD": r"bbsw", "HKD": r"hibor"}
_BONDS = {"USD": r"treasury|treasuries|ust|cmt", "GBP": r"gilts?", "EUR": r"bunds?", "JPY": r"jgbs?"}
_BONDS[""] = r"par|government|govt"
_KINDS = {
    "discount": r"discount ?factors?|dfs?|factors?|^discount$",
    "zero": r"zeros?|zero ?(rates?|coupon)|zc|spot(?! (date|lag|days|start\w*))",
    "ois": r"ois|overnight index(ed)?|^o$",
    "swap": r"swaps?|swap ?rates?|irs|^s$",
    "deposit": r"mm|money ?market|deposits?|depo|cash|^m$",
    "par": r"par yields?|constant maturity",
}
_COMPOUNDING = {
    "continuous": r"continuous(ly)?",
    "semiannual": r"semi ?annual(ly)? compound\w*|compound\w* semi ?annual(ly)?",
    "annual": r"annual(ly)? compound\w*|compound\w* annual(ly)?",
    "quarterly": r"quarterly compound\w*|compound\w* quarterly",
}
_UNITS = {"percent": r"%|per ?cent\w*|pct|perc|pcpa|prozent", "bp": r"bps?|basis ?points?", "decimal": r"decimals?"}
_RATE = r"rates?|yields?|values?|quotes?|price|px|taux|tasa|tasso|zins\w*|rendite"
_NO_NOMINAL_SPOT = (
    r"(?<!flat )(forwards?|fwd)|termin(zins|satz)\w*|real|tips|inflation|break ?even|cds|cdx|itraxx|credit default"
)
_OTHER = (
    rf"{_NO_NOMINAL_SPOT}|spreads?|upfront|recovery|coupon(?<!zero coupon)|change|chg|diff\w*|vol|volume|volatility|"
    r"percentile|average|avg|open|high|low|target|slope|shift|dv|pv|count|futures?|fra|^[ts] ?n$|"
    r"(sofr|sonia|saron|str|tona|compounded) index"
)
_LENGTH = re.compile(r"(?<![\d.])\d+(?:[.,]\d+)?[ _-]?[^\W\d_]+(?: ?\d+ ?m\b)?", re.IGNORECASE)


def _says(pattern: str, words: str) -> bool:
    return re.search(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])|(?=%)(?:{pattern})", words) is not None


def _said(patterns: dict[str, str], words: str) -> list[str]:
    return [key for key, pattern in patterns.items() if _says(pattern, words)]


def _words(text: str) -> str:
    return re.sub(r"[^\w%€]+|_", " ", text.lower()).strip()


def _code_in(text: str) -> Series | None:
    for pattern, series in _CODES:
        if match := pattern.search(text.upper()):
            counts = match.groupdict()
            years, months, weeks = (int(counts.get(each) or 0) for each in "ymw")
            months += " ABCDEFGHIJK".index(counts.get("letter") or " ")
            return dataclasses.replace(series, years=series.years or (12 * years + months) / 12 + 7 * weeks / 365)
    return None


def tenor_in(text: str) -> float | None:
    """Years, for a cell that is just a tenor."""
    return OVERNIGHT if re.fullmatch(r"o ?n|overnight", _words(text)) else parse_tenor(text)


def _lengths(text: str) -> list[float]:
    if (whole := tenor_in(text)) is not None:
        return [whole]
    lengths = {years for each in _LENGTH.findall(text) if (years := parse_tenor(each))}
    return sorted(lengths) or [OVERNIGHT] * bool(re.search(r"\bO/?N\b", text))


@functools.lru_cache(maxsize=1 << 14)
def series_of(text: str) -> Series:
    """What the text of a header or of a cell says."""
    words, label = _words(text), words_of(text)
    side = next((each for each in ("mid", "bid", "ask") if label.has(each)), "")
    side = "last" if side == "mid" and not _says(r"mid\w*", words) else side
    unit = next(iter(_said(_UNITS, words)), "")
    if code := _code_in(text):
        return dataclasses.replace(code, side=side, unit=unit)

    kinds, lengths = _said(_KINDS, words), _lengths(text)
    named = {"overnight": _said(_OVERNIGHT_NAMES, words), "term": _said(_TERM_RATES, words)}
    named["overnight"] += [""] * ("ois" in kinds or _says(r"rfr|overnight", words))
    named["term"] += [""] * (kinds == ["swap", "deposit"])
    named["bonds"] = _said(_BONDS, words) + ["USD"] * bool(_TREASURY_HEADER.fullmatch(text))
    benchmark = next((name for name, currencies in named.items() if currencies), "")
    currencies = set(named.get(benchmark, ())) - {""}
    return Series(
        kind="" if not kinds or kinds == ["swap", "deposit"] else kinds[0],
        benchmark=benchmark,
        years=max(lengths, default=0.0),
        currency=label.currency or (currencies.pop() if len(currencies) == 1 else ""),
        unit=unit,
        compounding=next(iter(_said(_COMPOUNDING, words)), ""),
        side=side,
        is_rate=bool(kinds or benchmark or side or _says(_RATE, words)),
        # A second length is a floating leg's, unless it is long: 10Y-2Y is a slope, and 1Y10Y a forward.
        other=_says(_OTHER, words) or (len(lengths) > 1 and lengths[-2] > 0.5),
    )


def context_of(text: str) -> Series:
    """What a title or the name of a sheet or file says of the whole table."""
    series = series_of(text)
    if series.publisher:
        return series
    other = _says(_NO_NOMINAL_SPOT, _words(text)) and series.kind not in ("zero", "discount")
    return dataclasses.replace(series, other=other, side="", is_rate=False)
