"""The descriptive statistics and tests of Weckend (2014), tables 4.1.1 to 4.1.3."""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.common import Floats

STATISTICS = ("mean", "std", "skewness", "kurtosis", "maximum", "95% quantile", "5% quantile", "minimum")

# MacKinnon's (1994) response surface for the Dickey-Fuller statistic without a constant: below and above -1.04.
_LOWER_TAIL, _UPPER_TAIL = (0.6344, 1.2378, 0.032496), (0.4797, 0.93557, -0.06999, 0.033066)


def summary(values: Floats) -> Floats:
    """The `STATISTICS`; the kurtosis of a normal law is 3."""
    if values.size < 2:
        return np.full(len(STATISTICS), np.nan)
    standard = (values - values.mean()) / (values.std() or np.nan)
    moments = [values.mean(), values.std(ddof=1), np.mean(standard**3), np.mean(standard**4)]
    return np.append(moments, np.quantile(values, [1, 0.95, 0.05, 0]))


def dickey_fuller(values: Floats, lags: int = 0) -> tuple[float, float]:
    """The augmented Dickey-Fuller t statistic without a constant, and its p-value under a unit root."""
    changes = np.diff(values)
    if changes.size < 2 * lags + 5:
        return np.nan, np.nan
    design = np.column_stack([values[lags:-1], *(changes[lags - lag : -lag] for lag in range(1, lags + 1))])
    slopes, squares, rank, _ = np.linalg.lstsq(design, changes[lags:])
    if rank <= lags or not squares[0] > 0:
        return np.nan, np.nan
    statistic = slopes[0] / math.sqrt(squares[0] / (len(design) - rank) * np.linalg.inv(design.T @ design)[0, 0])
    score = np.polynomial.polynomial.polyval(statistic, _LOWER_TAIL if statistic <= -1.04 else _UPPER_TAIL)
    return float(statistic), 0.0 if statistic < -19.04 else math.erfc(-score / math.sqrt(2)) / 2


def kolmogorov_smirnov(values: Floats, weights: Floats, means: Floats, stds: Floats) -> float:
    """The p-value of `values` under a mixture of normals. As in the thesis, it ignores that they were fitted."""
    from scipy import stats  # slow to import

    if values.size < 2:
        return np.nan
    return float(
        stats.kstest(values, lambda x: stats.norm.cdf(x[:, None], means, stds) @ weights, method="asymp").pvalue
    )
