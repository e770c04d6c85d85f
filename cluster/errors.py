"""What can go wrong with a cluster. Each message names the cluster and the cause."""


class ClusterError(ValueError):
    """A cluster that cannot serve as it is set up: bad settings, or other versions."""


class ClusterUnavailableError(RuntimeError):
    """A scheduler that does not answer, or has no workers."""
