"""Models that match a hazard curve exactly, which leaves their parameters to the options."""
