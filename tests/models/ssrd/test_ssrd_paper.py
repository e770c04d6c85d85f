"""The tables of Brigo and Alfonsi (2004)."""

import numpy as np
import pytest
from two_factor import INTENSITY, PDE, RATE, STRESSED, price, scaled, true_effects, unshifted_paths

from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
from hazardgrid.models.contracts.terms import CDS
from hazardgrid.models.short_rate.bonds import factor_forwards
from hazardgrid.models.ssrd.mapping import mapped, mapped_vols

# By correlation: the simulated left sides of (13) and (14), then the mapped right sides; (14) with lemma 3.1 corrected.
TABLES = [
    (INTENSITY, RATE, -1, 0.86191, 3.5848e-3, 0.861762, 3.59834e-3),
    (INTENSITY, RATE, 1, 0.8624, 3.44852e-3, 0.862554, 3.43166e-3),
    (*STRESSED, -1, 0.64232, 2.4757e-3, 0.641989, 2.53546e-3),
    (*STRESSED, 1, 0.644151, 2.27465e-3, 0.643904, 2.24407e-3),
]
FIVE = np.array([5.0])


def simulated_sides(correlation, intensity, rate, paths):
    batches = [unshifted_paths(correlation, intensity, rate, "auto", 6, 4000, seed) for seed in range(paths // 4000)]
    discount, survival, y = np.hstack(batches)
    bond, forward = intensity.survival(5), factor_forwards(*intensity.parameters.values(), 5.0)
    own = rate.factor.survival(5)
    return [own * bond * mean + np.cov(discount, each)[0, 1] for mean, each in [(1, survival), (forward, survival * y)]]


def mapped_sides(correlation, intensity, rate):
    found, bonds = mapped(rate.factor, intensity, correlation, FIVE), intensity.survival(5) * rate.factor.survival(5)
    return bonds * (1 + found.bond[0]), bonds * (
        factor_forwards(*intensity.parameters.values(), 5.0) + found.density[0]
    )


def test_the_mapped_vols_are_the_papers():
    found = [mapped_vols(each, FIVE)[0] for each in (RATE.factor, STRESSED[1].factor, INTENSITY, STRESSED[0])]
    assert found[:2] == pytest.approx([0.016580, 0.108596], abs=5e-7)
    assert np.floor(1e7 * np.array(found[2:])).tolist() == [25675, 60675]  # the paper cuts 0.00256756 off


@pytest.mark.parametrize("row", TABLES)
def test_tables_1_to_4(row):
    intensity, rate, correlation, *published = row
    bond, density = mapped_sides(correlation, intensity, rate)
    assert bond == pytest.approx(published[2], abs=5e-7) and density == pytest.approx(published[3], abs=5e-9)
    simulated, pde = simulated_sides(correlation, intensity, rate, 200_000), PDE(correlation, intensity, rate, 48)
    assert simulated == pytest.approx(published[:2], rel=3e-3)
    assert simulated[0] == pytest.approx(pde.today(pde.back(np.ones(49**2), 5)[-1]), abs=3e-5)


def test_tables_5_and_6_the_correlation_moves_a_cds_by_about_a_basis_point():
    """The paper's values are the seller's, and include 0.012 bp at zero correlation."""
    for correlation, published in {-1: -1.12, -0.5: -0.554, 0: 0.012, 0.5: 0.578, 1: 1.14}.items():
        assert price(CDS(5), correlation, name="mapping").price_bp == pytest.approx(0.012 - published, abs=0.02)
    assert 0.923 < -price(CDS(5), 1).price_bp < 1.587
    # Under table 6's stress the effect does not grow; finite differences do not bear out its 1.08 ± 0.3 bp.
    stressed = scaled(INTENSITY, kappa=5, sigma=5, theta=3)
    found, effect = price(CDS(5), 1, stressed), true_effects(1, stressed, RATE)[CDS(5, 100)]
    assert -0.923 < found.price_bp == pytest.approx(effect, abs=3 * found.stderr_bp)


def test_tables_7_and_8_the_correlation_counts_most_where_rate_and_default_meet_in_time():
    low, high = np.array([[price(DefaultTerm(term), each).price_bp for term in "ABCDEFGH"] for each in (-1, 1)])
    assert low == pytest.approx([30.3672, 679.197, 8207.23, 2.77376, 5.6, 7.16, 7.41, 7.55], rel=0.015)
    change = 100 * (high / low - 1)
    assert change[:7] == pytest.approx([2.73, -0.44, 0.03, 12.08, 5.01, 2.09, 0.36], rel=0.15, abs=0.3)
    assert (np.sign(change) == [1, -1, 1, 1, 1, 1, 1, 1]).all() and (np.diff(change[3:]) < 0).all()


def test_tables_9_to_11_the_cancellable_swap():
    def table(recovery, *factors):
        swaps = [CancellableSwap(spread_bp=each, recovery=recovery) for each in (-100, 0, 100)]
        return np.array([[price(swap, each, *factors, paths=2048).price_bp for each in (-1, 0, 1)] for swap in swaps])

    option, linear, certain = table(0.1), table(0), (INTENSITY, scaled(RATE, sigma=0))
    for each in (option, linear):
        assert (np.diff(each, axis=0) > 0).all() and (np.diff(each, axis=1) > 0).all()
    assert option[0, 2] > 1.5 * option[0, 0] and table(0.1, *certain)[:2].max() == 0
    assert linear == pytest.approx(
        np.array([[32.56, 34.26, 36.24], [54.35, 55.59, 57.4], [75.64, 76.78, 78.81]]), rel=0.05
    )
    assert linear[:, 1] == pytest.approx(table(0, *certain)[:, 1], rel=0.01)
    # Table 11 has this column 16 to 35 bp higher; but at zero correlation only the intensity's curve can matter.
    assert table(0, scaled(INTENSITY, kappa=5, sigma=5, theta=3))[:, 1] == pytest.approx(linear[:, 1], abs=0.3)
