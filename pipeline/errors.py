"""The pipeline's errors, and which errors of all layers mean bad input."""

from hazardgrid.cluster.errors import ClusterError, ClusterUnavailableError
from hazardgrid.models.common import ModelError
from hazardgrid.storage.errors import FileError, StoreError


class StudyError(ValueError):
    """A study that cannot be run as written."""


class RunError(RuntimeError):
    """A run that stopped with work left. What it finished is in the store."""


BAD_INPUT = (StudyError, ModelError, FileError, StoreError, ClusterError)
STOPPED = (RunError, ClusterUnavailableError, OSError)
"""Not the input's fault, and not a bug either: one line says enough."""
