"""Which stored curve each new one continues.

A label depends on the other curves of its file: Borealis is "Borealis SNRFOR" only beside its subordinated curve.
So curves are matched by what they are, and take the labels of the store.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping

from hazardgrid.storage.reading.cds.entities import SENIOR, Identity, name_key, without_legal_form
from hazardgrid.storage.reading.cds.evidence.remarks import OTHER_LEVEL, difference, words_in

Distance = Callable[[str, str], float]
"""From a new label and a stored one, the size of the log ratio of their nearest spreads; NaN if it is unknown."""

_SAME_LEVEL = math.log(1.25)
"""Subordinated spreads exceed senior ones by more than this, and most nights' moves are less."""
_SIMILAR_LEVEL = math.log(3)


@dataclasses.dataclass(frozen=True)
class _Pair:
    label: str
    stored_label: str
    new: Identity
    stored: Identity
    measure: Distance

    @functools.cached_property
    def distance(self) -> float:
        return self.measure(self.label, self.stored_label)

    @property
    def same_spelling(self) -> bool:
        return self.new.name.casefold() == self.stored.name.casefold()

    @property
    def conflicts(self) -> bool:
        """The series of an index count only where the stored label shows one: else it follows the one on the run."""
        shown = Identity.from_label(self.stored_label)
        terms = zip(self.new.qualifiers, (*self.stored.terms, *shown.issue), strict=True)
        return any(new and stored and new != stored for new, stored in terms)

    @property
    def is_one_name(self) -> bool:
        if self.same_spelling:
            return True
        new, stored = name_key(self.new.name), name_key(self.stored.name)
        if new == stored:
            return not self.distance > _SIMILAR_LEVEL
        return without_legal_form(self.new.name) in (new, stored) and self.distance < _SAME_LEVEL

    @property
    def needs_proof(self) -> bool:
        """A curve whose seniority was never given is senior, unless its spreads show otherwise."""
        return not self.stored.terms[0] and self.new.terms[0] not in ("", SENIOR)

    def preference(self) -> tuple[object, ...]:
        """The least is the best."""
        both = zip(self.new.qualifiers, self.stored.qualifiers, strict=True)
        shared = sum(bool(new) and new == stored for new, stored in both)
        junior = (self.stored.terms[0] or self.new.terms[0]) not in ("", SENIOR)
        return not self.same_spelling, -shared, self.label != self.stored_label, junior


def _admissible(pairs: list[_Pair]) -> list[_Pair]:
    pairs = [pair for pair in pairs if not pair.conflicts and pair.is_one_name]
    # Where most curves of a seniority go on at their level, one that jumps is in distress, and no other curve.
    votes = collections.Counter[str]()
    for pair in (pair for pair in pairs if pair.needs_proof and math.isfinite(pair.distance)):
        votes[pair.new.terms[0]] += 1 if pair.distance < _SAME_LEVEL else -1
    return [
        pair for pair in pairs if not pair.needs_proof or pair.distance < _SAME_LEVEL or votes[pair.new.terms[0]] > 0
    ]


def _new_label(label: str, curve: Identity, siblings: list[Identity], taken: set[str]) -> str:
    """For a new curve of a stored name: with the qualifiers that tell it from the stored ones."""
    qualifiers, shown = curve.qualifiers, Identity.from_label(label)
    telling = [
        each
        for index, each in enumerate(qualifiers)
        if each in shown.qualifiers
        or any(other.qualifiers[index] not in ("", each) for other in siblings)
        or (not index and each != SENIOR)
    ]
    name = siblings[0].name
    choices = [" ".join(filter(None, (name, *some))) for some in (telling, qualifiers)]
    choices += [f"{choices[1]} {number}" for number in range(2, len(taken) + 3)] * taken.issuperset(choices)
    return next(choice for choice in choices if choice not in taken)


def ranked_by_remarks(
    new: Mapping[str, Identity],
    stored: Mapping[str, Identity],
    remarks: Mapping[str, str],
    stored_remarks: Mapping[str, str],
    measure: Distance,
) -> dict[str, Identity]:
    """The new curves whose seniority is a word of their remark: the store has it so, or their level changes with it."""
    ranks = {(name_key(curve.name), curve.terms[0]) for curve in stored.values()}
    labels = {name_key(label): label for label in stored}
    ranked = {}
    for label, curve in ((label, curve) for label, curve in new.items() if remarks.get(label) and not curve.terms[0]):
        rank = next((text for text in words_in(remarks[label]).values() if (name_key(curve.name), text) in ranks), "")
        other = labels.get(name_key(label), "")
        if not rank and (told := difference(remarks[label], stored_remarks.get(other, ""))):
            rank = told[1] if measure(label, other) > OTHER_LEVEL else ""
        if rank:
            ranked[label] = dataclasses.replace(curve, terms=(rank, *curve.terms[1:]))
    return ranked


def stored_labels(new: Mapping[str, Identity], stored: Mapping[str, Identity], measure: Distance) -> dict[str, str]:
    """The label in the store of each new curve: that of the curve which it continues, or one that no curve has."""
    by_name = collections.defaultdict(list)
    for label, curve in stored.items():
        by_name[without_legal_form(curve.name)].append(label)
    pairs = _admissible(
        [
            _Pair(label, other, curve, stored[other], measure)
            for label, curve in new.items()
            for other in dict.fromkeys([*by_name[without_legal_form(curve.name)], *[label] * (label in stored)])
        ]
    )
    rivals = collections.Counter(side for pair in pairs for side in ((0, pair.label), (1, pair.stored_label)))

    def order(pair: _Pair) -> tuple[object, ...]:
        contested = rivals[0, pair.label] + rivals[1, pair.stored_label] > 2
        return *pair.preference(), pair.distance if contested and math.isfinite(pair.distance) else math.inf

    labels: dict[str, str] = {}
    continued: set[str] = set()
    for pair in sorted(pairs, key=order):
        if pair.label not in labels and pair.stored_label not in continued:
            labels[pair.label] = pair.stored_label
            continued.add(pair.stored_label)
    taken = set(stored)
    for label, curve in ((label, curve) for label, curve in new.items() if label not in labels):
        named = (stored[other] for other in by_name[without_legal_form(curve.name)])
        siblings = [other for other in named if other.name.casefold() == curve.name.casefold()]
        labels[label] = _new_label(label, curve, siblings or [curve], taken) if siblings or label in taken else label
        taken.add(labels[label])
    return labels
