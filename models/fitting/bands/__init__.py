"""Price bands of the models that are fitted to the curve: a scan for each curve, then a climb for each end."""
