import math
import random

import numpy as np
import pytest
from scipy import stats

from agents.study import table, timing
from agents.study.estimates import Estimate, Sums, proportion


def sums_of(amounts, out_of=None):
    sums = Sums()
    for index, amount in enumerate(amounts):
        sums.add(float(amount), 1 if out_of is None else int(out_of[index]))
    return sums


@pytest.mark.parametrize(("hits", "trials"), [(0, 100), (8, 100), (100, 100), (0, 1), (1, 3)])
@pytest.mark.parametrize("confidence", [0.95, 0.6827])
def test_rates_have_the_exact_interval(hits, trials, confidence):
    expected = stats.binomtest(hits, trials).proportion_ci(confidence, "exact")
    assert proportion(hits, trials, confidence) == pytest.approx((hits / trials, *expected))


def test_none_in_a_hundred_is_never_certainty():
    zeros = sums_of([0] * 100, [500] * 100)
    assert zeros.share(0.95).high == pytest.approx(1 - 0.025**0.01)
    assert sums_of([0] * 100).event_rate(0.95).high == pytest.approx(-math.log(0.025) / 100)
    assert table.percent(proportion(0, 100, 0.95)) == "0.0% (0.0-3.7)"
    assert table.percent(proportion(0, 10**6, 0.95)) == "0.0% (0.0-0.1)"


def test_a_rare_event_is_not_printed_as_none():
    assert table.percent(proportion(1, 10_000, 0.95)) == "0.01% (0.00-0.06)"
    assert table.percent(proportion(9_999, 10_000, 0.95)) == "99.99% (99.94-100.00)"
    assert table.interval(Estimate(0.07, 0.07, 0.07)) == "0.07 (0.07-0.07)"


def test_means_have_students_interval():
    values = np.random.default_rng(0).normal(1e6, 0.01, 30)
    expected = stats.ttest_1samp(values - 1e6, 0).confidence_interval()
    assert np.subtract(sums_of(values).mean(0.95)[1:], 1e6) == pytest.approx(expected, abs=1e-9)


def test_too_few_laps_give_no_interval():
    assert np.isnan(Sums().mean(0.95)).all()
    assert np.isnan(sums_of([3]).mean(0.95)).tolist() == [False, True, True]


def test_the_order_of_laps_changes_no_digit():
    values = np.random.default_rng(1).lognormal(0, 5, 200).tolist()
    assert sums_of(values).mean(0.95) == sums_of(random.Random(0).sample(values, 200)).mean(0.95)


def test_single_events_have_garwoods_interval():
    expected = stats.chi2.ppf([0.025, 0.975], [2 * 7, 2 * 8]) / 2 / 100
    assert sums_of([1] * 7 + [0] * 93).event_rate(0.95)[1:] == pytest.approx(expected)


def test_intervals_cover_the_truth_when_events_come_in_bunches():
    generator, covered = np.random.default_rng(2), np.zeros(2)
    for _ in range(300):
        steps = generator.integers(100, 600, 60)
        counts = generator.negative_binomial(0.5, 0.2, 60)  # mean 2, variance 10
        shares = generator.binomial(steps, generator.beta(2, 18, 60))  # mean 0.1
        rate, share = sums_of(counts).event_rate(0.95), sums_of(shares, steps).share(0.95)
        covered += rate.low < 2 < rate.high, share.low < 0.1 < share.high
    # Intervals that took the events as independent would cover about 60% and 40%.
    assert covered / 300 == pytest.approx([0.95, 0.95], abs=0.04)


@pytest.mark.parametrize("share", [0.5, 0.99])
def test_planning_quantiles_are_within_a_bin(share):
    times = np.random.default_rng(3).lognormal(0, 1, 5000)
    expected = np.quantile(times, share, method="inverted_cdf")
    assert timing.quantile(timing.histogram(times), share) == pytest.approx(expected, rel=0.011)
