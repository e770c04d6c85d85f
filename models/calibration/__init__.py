"""Multi-start calibration of a model to one CDS curve."""
