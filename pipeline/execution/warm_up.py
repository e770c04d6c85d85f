"""Compiling the kernels that a study needs before it runs: each once, and on all workers side by side."""

from __future__ import annotations

import contextlib
import pickle
import queue
import time
import uuid
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np
from rich.console import Console

from hazardgrid.cluster.watch import Watch
from hazardgrid.models.affine.options import blocks, exact, monte_carlo, payoff
from hazardgrid.models.engines import black
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.fitting.bands import climb, ends, landing, plane, prices, seeds, step, tolerance
from hazardgrid.models.fitting.curve import anchor, projection, solver
from hazardgrid.models.fitting.options.problem import OptionProblem
from hazardgrid.models.fitting.options.space import space
from hazardgrid.models.market import hazards, isda, legs
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market
from hazardgrid.models.numerics.jit import Kernel, compile_kernel, kernels_of
from hazardgrid.models.registry import curve_family, is_fitted_to_options, option_family
from hazardgrid.pipeline.execution import tasks
from hazardgrid.pipeline.execution.progress import counting
from hazardgrid.pipeline.study.study import Study

_UNNOTICED_SECONDS = 2.0


def needed_kernels(study: Study) -> Iterator[Kernel[..., Any]]:
    """Those of the curves and of the models fitted to them, the slowest to compile first.

    Any other kernel is compiled by the worker that first calls it.
    """
    families = [curve_family(model) for model in study.models if not is_fitted_to_options(model)]
    simulated = study.swaptions.enabled and "mc" in study.swaptions.methods
    modules: list[ModuleType] = [solver]
    modules += [ends, plane, prices, tolerance, climb, step, seeds, landing] * study.bands.enabled
    modules += [projection, anchor] * (study.calibration.anchor_vol is not None)
    modules += [exact, *[monte_carlo, payoff] * simulated, blocks, black, legs]
    modules = modules * bool(families) + [hazards, *[isda] * (study.market.convention == "isda")] * bool(study.models)
    for module in modules:
        yield from kernels_of(module)
    for family in families:
        yield from family.kernels


def _search_once(model: str) -> None:
    """Run the kernels of a fit to options, on a toy curve."""
    market, curve, family = Market(rate=0.0, date="2020-01-02"), HazardCurve([5.0], [0.02]), option_family(model)
    for domain in map(space, [family, *([family.chain.nested] if family.chain else [])]):
        strips = Strips([OptionMarket(market, curve, 0.4).strip(0.25, 5.0, np.array([100.0]))])
        strips.vols(OptionProblem(domain, curve).searcher(strips)(domain.starts(curve, 1, 0)))


def warm_up(study: Study, watch: Watch, console: Console | None) -> None:
    """What fails here fails again in the stage that needs it, which reports it."""
    work: list[tuple[Any, Any]] = [(_search_once, model) for model in study.models if is_fitted_to_options(model)]
    work += [(compile_kernel, each.name) for each in needed_kernels(study) if each.is_missing]
    sent: list[Any] = []
    done, ended, began, show = 0, queue.SimpleQueue[Any](), time.monotonic(), None
    with contextlib.ExitStack() as stack:
        while done < len(work):
            # One at a time for each thread, since their lengths differ a hundredfold.
            for call in work[len(sent) : done + max(watch.look(), 1)]:
                key = f"compiling-{uuid.uuid4().hex}"
                sent.append(future := watch.client.submit(tasks.call, tasks.versions(), pickle.dumps(call), key=key))
                watch.follow(future)
                future.add_done_callback(ended.put)
            with contextlib.suppress(queue.Empty):
                ended.get(timeout=1)
                done += 1
            if time.monotonic() - began > _UNNOTICED_SECONDS:
                show = show or stack.enter_context(
                    counting(console, "Compiling kernels, once for this machine", len(work))
                )
                show(done)
