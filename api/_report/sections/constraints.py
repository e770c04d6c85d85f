"""Which constraints hold the fits back, and what the fits are without them."""

from __future__ import annotations

import collections

import numpy as np

from hazardgrid._report.data.summary import Distribution, stripes
from hazardgrid._report.data.tables import fixed
from hazardgrid.pipeline.stages.fitting.constraints import Constraint
from hazardgrid.storage.store.schema import OK
from hazardgrid.storage.store.store import Store

_WORDS = {
    Constraint.FELLER: ("Feller's condition limits", "with feller = false"),
    Constraint.BOUNDS: ("The study's bounds limit", "within the model's own"),
    Constraint.NON_NEGATIVE_SHIFT: (
        "The non-negative shift limits",
        "with positive_shift = false, which lets the intensity be negative",
    ),
}


def constraint_sentences(store: Store) -> list[str]:
    parts = collections.defaultdict[Constraint, list[str]](list)
    for group in (group for group in store.groups if "binding_constraint" in store.variables(group)):
        errors = collections.defaultdict[Constraint, list[Distribution]](lambda: [Distribution(), Distribution()])
        counts, fitted = collections.Counter[Constraint](), 0
        for window in stripes(store):
            binding = store.values(group, "binding_constraint", window)
            fitted += int(np.count_nonzero(store.values(group, "status", window) == OK))
            for constraint in map(Constraint, np.unique(binding[binding > 0])):
                counts[constraint] += int(np.count_nonzero(cells := binding == constraint))
                errors[constraint][0].add(store.values(group, "rmse_bp", window)[..., 0][cells])
                errors[constraint][1].add(store.values(group, "relaxed_rmse_bp", window)[cells])
        for constraint, count in counts.items():
            bound, free = (fixed(each.quantile(), 2) for each in errors[constraint])
            curves = f" on {count:,} of {fitted:,} curves" * (fitted > 1)
            parts[constraint].append(f"{group.split('/')[1]}{curves} ({bound} bp, against {free} bp)")
    return [
        f"{subject} the fit of {', '.join(parts[constraint])}. These are median RMSEs, the second {remedy}."
        for constraint, (subject, remedy) in _WORDS.items()
        if constraint in parts
    ]
