"""Speed as ratios to fair baselines in the same run. `make bench`, or `make bench ONLY=calibration`."""
