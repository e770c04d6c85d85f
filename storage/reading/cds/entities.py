"""One label for each curve. Spellings of a name merge; seniority, currency and clause keep curves apart."""

from __future__ import annotations

import collections
import dataclasses
import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from hazardgrid.storage.reading.cds.evidence.words import LEGAL_FORMS, plain_words
from hazardgrid.storage.reading.cds.keys import Curve
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.cells.labels import words_of

CURVES = "curves"
"""The attribute of the quotes that says what each label stands for, as JSON: its name and its qualifiers."""
SENIOR = "SNRFOR"

_LABEL = re.compile(
    r"(.+?)(?: (SNRFOR|SNRLAC|SUBLT2|JRSUBUT2|SECDOM|PREFT1))?(?: ([A-Z]{3}))?(?: ((?:XR|CR|MR|MM)(?:14)?))?"
    r"(?: (S\d+))?(?: (V\d+))?",
    re.DOTALL,
)
_SHORT_FORMS = {"incorporated": "inc", "corporation": "corp", "company": "co", "limited": "ltd", "and": "", "the": ""}
_OF_ANY_RANK = {"unsecured", "unsec", "debt", "lower", "tier", "lt"}


@dataclasses.dataclass(frozen=True)
class Identity:
    """What a curve is, with "" for what is not known."""

    name: str
    terms: tuple[str, ...]
    """Seniority, currency and clause."""
    issue: tuple[str, ...]
    """The series and version of an index."""

    @classmethod
    def of(cls, curve: Iterable[str]) -> Identity:
        name, seniority, *rest = curve
        words = words_of(seniority)
        if words.seniority and _OF_ANY_RANK.issuperset(plain_words(words.name)):
            seniority = words.seniority
        return cls(name, (seniority, *rest[:2]), tuple(rest[2:]))

    @classmethod
    def from_label(cls, label: str) -> Identity:
        match = _LABEL.fullmatch(label)
        name, seniority, currency, *rest = match.groups("") if match else (label, *[""] * 5)
        if currency and not words_of(currency).currency:  # the last word of the name
            name, seniority, currency = " ".join(filter(None, (name, seniority, currency))), "", ""
        return cls.of((name, seniority, currency, *rest))

    @property
    def qualifiers(self) -> tuple[str, ...]:
        return (*self.terms, *self.issue)

    def filled_from(self, other: Identity) -> Identity:
        """With the other's spelling, and its qualifiers where this has none."""
        return Identity.of((other.name, *(a or b for a, b in zip(self.qualifiers, other.qualifiers, strict=True))))


def _key_words(name: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", name.casefold().replace(".", "").replace("/", ""))
    words = re.findall(r"[^\W_]+", "".join(each for each in letters if not unicodedata.combining(each)))
    return [_SHORT_FORMS.get(word, word) for word in words]


def name_key(name: str) -> str:
    """The same for spellings that differ in case, accents, punctuation, or a form such as Corp for Corporation."""
    return "".join(_key_words(name)) or name


def without_legal_form(name: str) -> str:
    """`name_key` of the name without its Inc, plc or AG."""
    words = _key_words(name)
    while len(words) > 1 and words[-1] in LEGAL_FORMS:
        words.pop()
    return "".join(words) or name


def label_curves(curves: Iterable[Curve], *, always_qualify: bool) -> tuple[dict[Curve, str], dict[str, Identity]]:
    """Each curve's label, which is its name with those qualifiers in which the name's curves differ; and back."""
    by_name: dict[str, list[Curve]] = collections.defaultdict(list)
    for curve in set(curves):
        by_name[unicodedata.normalize("NFKC", curve[0]).casefold()].append(curve)
    labels, meanings = {}, {}
    for group in by_name.values():
        # Mixed case is the likeliest to be the true spelling; the choice must not depend on the order of rows.
        name = min((curve[0] for curve in group), key=lambda text: (text.islower(), text.isupper(), text))
        seen = [sorted({curve[index] for curve in group} - {""}) for index in range(1, len(group[0]))]
        for curve in group:
            given = zip(curve[1:], seen, strict=True)
            qualifiers = [each or (values[0] if len(values) == 1 else "") for each, values in given]
            shown = [each for each, values in zip(qualifiers, seen, strict=True) if always_qualify or len(values) > 1]
            labels[curve] = " ".join(filter(None, (name, *shown))) if name else ""
            if name:
                meanings[labels[curve]] = Identity.of((name, *qualifiers))
    return labels, meanings


def spelling_warnings(labels: Iterable[str]) -> list[str]:
    """Within one reading, names that differ in more than case and spacing stay apart."""
    by_key = collections.defaultdict(list)
    for label in labels:
        by_key[name_key(label) + "".join(re.findall("[-+]$", label))].append(label)
    alike = [" and ".join(some) for some in by_key.values() if len(some) > 1]
    return [f"kept apart, though they may be spellings of one name: {listed(alike, 4)}"] * bool(alike)


def recorded(meanings: Mapping[str, Identity]) -> str:
    """The value of the attribute `CURVES`. It leaves out the labels that say it all themselves."""
    told = {
        label: each for label, each in meanings.items() if any(each.qualifiers) and each != Identity.from_label(label)
    }
    return json.dumps({label: [each.name, *each.qualifiers] for label, each in told.items()}, sort_keys=True)


def identities(labels: Iterable[str], attrs: Mapping[Any, Any]) -> dict[str, Identity]:
    """What each label stands for, by the attributes of its quotes or else by its words."""
    record = json.loads(attrs.get(CURVES, "{}"))
    return {label: Identity.of(record[label]) if label in record else Identity.from_label(label) for label in labels}
