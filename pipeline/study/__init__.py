"""The study file and its checks."""
