"""A delay law from SciPy or from samples, against SciPy itself."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from orchestrator import InputError, certify, load_scenario
from orchestrator.planning.links import DelayLawCache

from support import assert_identical, simulate

DISTRIBUTIONS = {
    "beta": stats.beta(2, 5, scale=0.1),
    "singular": stats.beta(0.5, 0.5, loc=0.01, scale=0.1),
    "long tail": stats.truncexpon(40, scale=0.005),
    "discrete": stats.rv_discrete(values=([0.01, 0.03, 0.1], [0.5, 0.4, 0.1])),
    "histogram": stats.rv_histogram(([3, 0, 1], [0, 0.01, 0.05, 0.08]), density=False),
}


def law_of(delay):
    return DelayLawCache()[load_scenario(None, {"link.delay": delay}).link.delay]


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_law_has_the_distributions_quantiles_and_expectations(name):
    law = law_of(distribution := DISTRIBUTIONS[name])
    shares = (np.arange(997) + 0.25) / 997
    np.testing.assert_allclose(law.quantile(shares), distribution.ppf(shares), atol=2e-6)
    assert law.longest == distribution.support()[1]
    delays, weights = law.quadrature
    assert delays @ weights == pytest.approx(distribution.mean(), rel=1e-5)
    assert delays**2 @ weights == pytest.approx(distribution.moment(2), rel=1e-4)


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="needs SciPy's newer interface")
def test_the_newer_interface():
    distribution = stats.truncate(stats.Normal(mu=0.03, sigma=0.01), lb=0, ub=0.08)
    delays, weights = law_of(distribution).quadrature
    assert delays @ weights == pytest.approx(distribution.mean(), rel=1e-6)


def test_a_uniform_distribution_is_the_built_in_law():
    keys = {"link.delay": stats.uniform(0, 0.055)}
    run = simulate(keys, out="out")
    assert_identical(run, simulate())
    assert_identical(run, simulate(scenario="out"))
    ours, built_in = certify(None, keys), certify()
    assert (ours.certified, ours.delay_samples) == (built_in.certified, None)
    assert ours.paper.expected_tan == pytest.approx(built_in.paper.expected_tan, rel=1e-9)


def test_samples_are_drawn_as_they_are_and_nan_is_a_loss():
    run = simulate({"vehicle.1.link.delay": np.array([0.01, 0.025, np.nan, 0.04])}, out="out")
    packets = run.packets[(run.packets["sender"] == 1) & (run.packets["fate"] != "in_flight")]
    delays = np.unique((packets["arrived"] - packets["sent"]).round(9))
    np.testing.assert_array_equal(delays, [0.01, 0.025, 0.04, np.nan])
    assert_identical(run, simulate(scenario="out"))


@pytest.mark.parametrize(
    "samples",
    [
        [0.02],
        np.array([20], "m8[ms]"),
        np.full((1, 1), 0.02),
        pd.Series([20], name="delay_ms"),
        pd.DataFrame({"delay (ms)": [20]}),
        pd.Series(pd.to_timedelta([20], "ms"), name="delay_ms"),
        pd.Series([0.02]),
    ],
)
def test_other_forms_of_samples(samples):
    assert law_of(samples).samples.tolist() == [0.02]


@pytest.mark.parametrize(
    ("delay", "said"),
    [
        (stats.expon(scale=0.01), "from 0 to inf"),
        (stats.truncnorm(-3, 3), "from -3 to 3"),
        (stats.beta, "one value for each"),
        (stats.beta(-1, 1), "not valid"),
        ([], "no delay"),
        ([0.01, -1], "NaN for a loss"),
        (np.ones((3, 3)), "one-dimensional"),
    ],
)
def test_a_bad_law_is_refused(delay, said):
    with pytest.raises(InputError, match=f"link.delay: .*{said}"):
        law_of(delay)


@pytest.mark.parametrize("rows", ["", "0,0 0.1", "0,0 0.1,0.9", "0.1,0 0,1", "0,0 nan,0.5 1,1"])
def test_a_bad_table_is_refused(rows):
    Path("law.csv").write_text("\n".join(["delay,probability", *rows.split()]))
    with pytest.raises(InputError, match=r"link\.delay\.file"):
        law_of({"law": "tabulated", "file": "law.csv"})
