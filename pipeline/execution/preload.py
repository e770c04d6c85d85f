"""Importing this module does what each worker would otherwise do for itself at its first task."""

import scipy.stats  # noqa: F401  # for the design of starts
from numba.core.registry import cpu_target

from hazardgrid.pipeline.execution import plan, tasks, warm_up  # noqa: F401

cpu_target.target_context.refresh()
tasks.versions()
