"""The error of a cluster that cannot be reached or used."""


class ClusterError(ValueError):
    """The message names the cluster and the cause."""
