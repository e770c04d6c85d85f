"""Random models over wide parameter ranges."""

import math

from hypothesis import strategies as st

import hazardgrid as hg


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


def _ou(model):
    def build(lambda0, theta, mean, b):
        return model(lambda0, theta, mean * b, b)

    return st.builds(build, log_uniform(1e-6, 2), log_uniform(1e-4, 10), log_uniform(1e-4, 2), log_uniform(1e-2, 1e7))


models = st.one_of(
    st.builds(hg.CIR, log_uniform(1e-6, 2), log_uniform(1e-4, 10), log_uniform(1e-4, 2), log_uniform(1e-6, 5)),
    _ou(hg.GammaOU),
    _ou(hg.IGOU),
)
