"""What a header, a sheet's name or a title says: its words, and the name of an entity among them."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
import unicodedata
from typing import Any

# Each concept with its words. Where concepts compete for one role, the order of the words is the preference.
_WORDS = {
    "date": "date dates asof cob datum fecha data dato day time timestamp datetime period tarih дата 日期 日付",
    "maturity": "maturity maturities expiry expiration end échéance echeance maturité fälligkeit vencimiento "
    "vencimento scadenza",
    "tenor": "tenor tenors term horizon pillar laufzeit plazo prazo durée looptijd",
    "years": "years year yrs jahre jahren années años anos anni",
    "months": "months month monate monaten mois meses mesi",
    "entity": "entity entities ticker name names issuer obligor company firm symbol security underlying counterparty "
    "emittent émetteur emetteur emisor emittente naam nom nombre nome "
    "reference bank red code country sovereign curve index id",
    "seniority_label": "tier seniority rank rang séniorité",
    "currency_label": "ccy currency devise währung moneda moeda valuta",
    "clause_label": "clause doc docs restructuring",
    "series": "series version",
    "field": "side field type measure variable",
    "unit_label": "unit units",
    "spread": "spread spreads sprd spd premium prem спред",
    "cds": "cds",
    "value": "quote quotes value values px",
    "par": "par",
    "conventional": "conv conventional quoted flat",
    "upfront": "upfront puf",
    "mid": "mid midpoint last close closing settle",
    "open": "open model",
    "bid": "bid bids geld achat compra denaro alış",
    "ask": "ask asks offer brief vente venta venda lettera satış",
    "bp": "bp bps basis basispunkte basispunkten basispunten ‱ 基点",
    "percent": "% ％ percent percentage pct perc prozent procent procenten pourcent pourcentage porcentaje porcentagem "
    "percentuale prosentti yüzde процент процентах",
    "points": "points point pts",
    "decimal": "decimal decimals dec fraction",
    "recovery": "recovery rec rr recov recouvrement recuperación recuperação recupero verwertungsquote erlösquote",
    "real": "real",
    "assumed": "assumed",
    "coupon": "coupon cpn running kupon cupón cupom cedola",
    "price": "price prices prix preis precio prezzo preço",
    "rate": "rate rates",
    "level": "level levels",
    "other": "rating ratings depth volume notional high low change chg diff return returns count average "
    "avg mean median "
    "std vol volatility sector industry region contributor contributors source comment comments note notes heat yield "
    "yields discount zero survival hazard probability pd weight duration dv row no unnamed equity stock bond "
    "readme info summary score min max lgd",
    "filler": "in of the as at per and composite short long trade trading valuation pricing settlement business "
    "observation effective market credit default swap swaps sheet tabelle planilha feuil hoja foglio blad table corp "
    "curncy govt cmai cbin cbgn ref",
}
_CONCEPTS = {word: concept for concept, words in _WORDS.items() for word in words.split()}
_CONCEPTS |= dict.fromkeys(
    "snr sr sen senior snrfor snrlac sub subordinated sublt jrsubut secdom preft".split(), "seniority"
)
_SUBORDINATED = "subordonné subordonnée nachrang nachrangig subordinada subordinado subordinato achtergesteld".split()
_CONCEPTS |= dict.fromkeys([*_SUBORDINATED, "sénior", "vorrangig", "junior"], "seniority")
_CONCEPTS |= dict.fromkeys(
    "$ € £ ¥ usd eur gbp jpy chf aud cad nzd sek nok dkk hkd sgd cny krw brl mxn zar".split(), "currency"
)
_SAME = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "subordinated": "SUBLT2", "sub": "SUBLT2", "sublt": "SUBLT2"}
_SAME |= dict.fromkeys(("snr", "sr", "sen", "senior"), "SNRFOR") | {"jrsubut": "JRSUBUT2", "preft": "PREFT1"}
_SAME |= dict.fromkeys(_SUBORDINATED, "SUBLT2") | dict.fromkeys(("sénior", "vorrangig"), "SNRFOR")
_PREFERENCE = {word: rank for words in _WORDS.values() for rank, word in enumerate(words.split())}

# Words that describe a quote, and so end the name before them.
_STRONG = {"length", "seniority", "currency", "clause", "cds", "spread", "mid", "open", "bid", "ask", "bp", "percent"}
_STRONG |= {"par", "conventional", "upfront", "recovery", "coupon", "decimal"}

_UNITS = {"y": 1.0, "m": 1 / 12, "w": 7 / 365, "d": 1 / 365}
_UNIT = r"(?:years?|yrs?|y|months?|mths?|mos?|m|weeks?|wks?|w|days?|d)"
_LOCAL_YEAR = r"(?:jahren?|jahr|jaar|ans?|a[ñn]os?|ann[oi]|år|lat|lata|rok|yıl|года?|лет|年[期物]?|년)"
_LOCAL_MONTH = r"(?:mois|monate?|mes(?:es|[ei])?|mnd|maand(?:en)?|mån|мес(?:яц(?:а|ев)?)?|[ヶか个個]月|개월)"
_LENGTH = rf"(?:(?:\d+[.,]\d+|\d+|(?<!\w)\.\d+)[ _-]?{_UNIT}|(?<![\d.,])\d\d?[ _-]?(?:{_LOCAL_YEAR}|{_LOCAL_MONTH}))"
_PHRASES = {
    "bp": r"b\.p\.|б\. ?п\.|(?<=\()pbs?(?=\))|(?:points?|p[uo]nt\w+)[ -](?:de )?b[aá]s(?:e|icos)",
    "percent": r"(?:per|pour|por) ?c(?:ento?|iento)",
    "upfront": r"up[ -]front",
}
_TOKEN = re.compile(
    rf"(?P<clause>(?<![^\W_])(?:xr|cr|mr|mm)(?:14)*(?![^\W_]))|(?P<filler>(?<![^\W_])d(?:14|03)(?![^\W_]))"
    rf"|(?P<length>{_LENGTH}(?: ?\d+ ?m(?:onths?)?)?(?:(?![^\W_])|(?=spread|cds|bid|ask|mid)))"
    + "".join(rf"|(?P<{concept}>(?:{phrase})(?![^\W_]))" for concept, phrase in _PHRASES.items())
    + r"|(?P<word>(?:sublt|jrsubut|preft)\d|[^\W\d_]+|[%％‱$€£¥])|(?P<number>\d+(?:\.\d+)?)",
    re.IGNORECASE,
)
_LOCAL_YEARS = re.compile(r"(?<=\d) ?[ja]$", re.IGNORECASE)


def _length(text: str) -> float:
    english = re.sub(f"(?<![a-z]){_LOCAL_YEAR}", "y", re.sub(_LOCAL_MONTH, "m", text.lower()))
    parts = re.findall(r"([\d.,]+)[ _-]?([a-z])", english)
    return round_tenor(sum(float(count.replace(",", ".")) * _UNITS[unit] for count, unit in parts))


def round_tenor(years: float) -> float:
    """Years, made exact where they are whole months written with a few digits."""
    months = round(years * 12)
    return months / 12 if abs(years * 12 - months) < 0.01 else years


def parse_tenor(cell: Any, *, bare_years: bool = False) -> float | None:
    """Years from 5Y, 6 months, 1Y6M, P5Y or Y5; from a bare number only if `bare_years`."""
    return _tenor_in(str(cell), bare_years)


@functools.lru_cache(maxsize=1 << 12)
def _tenor_in(text: str, bare_years: bool) -> float | None:
    text = _LOCAL_YEARS.sub("y", " ".join(unicodedata.normalize("NFKC", text).split()).strip("'"))
    text = re.sub(r"^([ym]) ?(\d+)$", r"\2\1", text.lower().removeprefix("p"))
    if (match := _TOKEN.fullmatch(text)) and match["length"]:
        return _length(text)
    try:
        years = float(text.replace(",", ".")) if bare_years else math.nan
    except ValueError:
        return None
    return round_tenor(years) if math.isfinite(years) else None


@dataclasses.dataclass(frozen=True)
class _Token:
    concept: str
    """"" for a word that is not in the vocabulary."""
    text: str
    start: int
    end: int


def _split(word: str) -> list[str] | None:
    """A word as a run of known ones, as in ConvSpread or DOCCLAUSE."""
    if word in _CONCEPTS:
        return [word]
    for cut in range(min(len(word) - 2, 13), 1, -1):
        head = word[:cut]
        if head in _CONCEPTS and (cut > 2 or head in ("px", "bp")) and (rest := _split(word[cut:])):
            return [head, *rest] if len(rest[0]) > 2 or rest[0] in ("bp", "px", "id") else None
    return None


def _tokens(text: str) -> list[_Token]:
    tokens: list[_Token] = []
    for match in _TOKEN.finditer(text):
        word, kind = match[0].lower(), str(match.lastgroup)
        if kind == "word":
            known = _split(word.rstrip("12")) if len(word) < 40 else None
            tokens += [_Token(_CONCEPTS.get(each, ""), each, *match.span()) for each in known or [word]]
        else:
            tokens.append(_Token(kind, word, *match.span()))
    return tokens


@dataclasses.dataclass(frozen=True)
class Label:
    """The meaning of some text. Labels add up, with the left one taking precedence."""

    concepts: frozenset[str] = frozenset()
    preference: tuple[tuple[str, int], ...] = ()
    name: str = ""
    """The part that is not vocabulary, as written."""
    tenor: float | None = None
    seniority: str = ""
    currency: str = ""
    clause: str = ""

    def __add__(self, other: Label) -> Label:
        rest = ("name", "seniority", "currency", "clause")
        return Label(
            self.concepts | other.concepts,
            self.preference + other.preference,
            tenor=other.tenor if self.tenor is None else self.tenor,
            **{key: getattr(self, key) or getattr(other, key) for key in rest},
        )

    def has(self, *concepts: str) -> bool:
        return not self.concepts.isdisjoint(concepts)

    def rank(self, concept: str) -> int:
        """How apt the label's best word of this concept is; 0 is best."""
        return min((rank for each, rank in self.preference if each == concept), default=99)

    @property
    def unit(self) -> str | None:
        if self.has("bp"):
            return "bp"
        return "percent" if self.has("percent", "points") else "decimal" if self.has("decimal") else None

    @property
    def quote_type(self) -> str | None:
        return next((each for each in ("upfront", "conventional", "par") if self.has(each)), None)


def _label(tokens: list[_Token], name: str = "") -> Label:
    first = {token.concept: token.text for token in reversed(tokens)}
    seniority, currency, clause = (first.get(each, "") for each in ("seniority", "currency", "clause"))
    return Label(
        frozenset(first) - {""},
        tuple((token.concept, _PREFERENCE.get(token.text, 0)) for token in tokens),
        name,
        _length(first["length"]) if "length" in first else None,
        _SAME.get(seniority, seniority.upper()),
        _SAME.get(currency, currency.upper()),
        clause[:4].upper(),
    )


@functools.lru_cache(maxsize=1 << 16)
def words_of(text: str) -> Label:
    """Every known word of a text, wherever it stands; `name` holds the others."""
    tokens = _tokens(text)
    return _label(tokens, " ".join(token.text for token in tokens if not token.concept))


def leading_tenor(text: str) -> float | None:
    tokens = _tokens(text)
    return _length(tokens[0].text) if len(tokens) > 1 and tokens[0].concept == "length" else None


@functools.lru_cache(maxsize=1 << 16)
def describe(text: str, *, tenor_leads: bool = False) -> Label:
    """A label that may hold an entity's name, as in "ACME CORP SNR XR14 5Y $ - CDS PREM. MID".

    The name runs up to the words that describe the quote, and its own words mean nothing: 3M Company is
    no tenor and Open Text no opening price. A tenor before the name counts only if `tenor_leads`.
    """
    tokens = _tokens(text)
    concepts = [token.concept for token in tokens]
    # A vendor's ticker begins with a name, whatever its words.
    ticker = "seniority" in concepts[1:] and (concepts[0] not in _STRONG or concepts.count("length") > 1)
    unknown = [
        index
        for index, token in enumerate(tokens)
        if not token.concept or token.text in ("company", "bank") or (ticker and not index)
    ]
    if not unknown:
        return _label(tokens)
    end = len(tokens)
    for index in range(unknown[0] + 1, len(tokens)):
        rest = [token.concept for token in tokens[index:]]
        strong, strange = sum(each in _STRONG for each in rest), rest.count("")
        opens = rest[0] == "open" and len(rest) > 1  # as a side, it comes last
        if (
            (rest[0] in _STRONG or tokens[index].text == "px")
            and not opens
            and (not strange or strong >= 2 + 2 * strange)
        ):
            end = index
            break
    lead = [token.concept for token in tokens[: unknown[0]]]
    begin = next((index for index, each in enumerate(lead) if each not in _STRONG), len(lead))
    marked = begin and ({"spread", "cds", "recovery"} & set(lead[:begin]) or "_" in text[: tokens[begin].start])
    if not (marked or (tenor_leads and "length" in lead[:begin])):
        begin = 0
    name = text[tokens[begin].start if begin else 0 : tokens[end].start if end < len(tokens) else None]
    return _label(tokens[:begin] + tokens[end:], name.rstrip(" _-–:,;|/([") if end < len(tokens) else name)
