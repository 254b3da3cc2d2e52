"""A table that lists a distribution is never taken for one packet a row without a question."""

import pytest

from orchestrator import InputError

DELAYS = [1, 2, 5, 10, 50]
CDF, PERCENT = [0.1, 0.3, 0.6, 0.9, 1], [10, 30, 60, 90, 100]
SHARES = [0.1, 0.2, 0.3, 0.3, 0.1]
MEAN = 0.1 + 0.4 + 1.5 + 3 + 5


def table(name, weights, milliseconds=DELAYS):
    return f"delay_ms,{name}\n" + "".join(map("{},{}\n".format, milliseconds, weights))


@pytest.mark.parametrize(
    ("name", "weights", "milliseconds", "mean"),
    [
        *((name, CDF, DELAYS, MEAN) for name in ("cdf", "probability", "quantile", "F(x)")),
        ("percentile", PERCENT, DELAYS, MEAN),
        ("cum_count", [1, 3, 6, 9, 10], DELAYS, MEAN),
        ("cdf", CDF[::-1], DELAYS[::-1], MEAN),
        ("cdf", CDF, [1, 2, 2, 10, 50], MEAN - 0.9),
        ("mass", SHARES, DELAYS, MEAN),
        ("hits", [10, 20, 30, 30, 10], DELAYS, MEAN),
        ("probability", SHARES[::-1], DELAYS[::-1], MEAN),
        ("probability", [0.9, 0.1], [5, 105], 15),
        ("probability", [0.1, 0.2, 0.3, 0.4], [1, 2, 5, 10], 6),
        ("count", [70, 20, 10], [10, 5, 100], 18),
    ],
)
def test_a_distribution_is_asked_about_and_then_read(delays, name, weights, milliseconds, mean):
    content = table(name, weights, milliseconds)
    with pytest.raises(InputError, match=r"(?s)may list a distribution.*--weight WEIGHT$"):
        delays(content)
    assert 1000 * delays(content, weight=name).samples.mean() == pytest.approx(mean)
    as_packets = delays(content, trust=True)
    assert 1000 * as_packets.samples == pytest.approx(milliseconds)
    assert "Each row is taken as one packet" in as_packets.notes[0]


@pytest.mark.parametrize(
    "labels", [["p10", "p50", "p90", "p99", "max"], ["10%", "50%", "90%", "99%", "100%"]]
)
def test_rows_of_statistics_are_refused(delays, labels):
    with pytest.raises(InputError, match="Give the log itself"):
        delays(table("which", labels))


@pytest.mark.parametrize(
    ("name", "weights", "problem"),
    [
        ("percentile", [10, 50, 90, 95, 99], "ends at 99, and so leaves out the slowest"),
        ("cdf", [0.1, 0.3, 0.6, 0.8, 0.9], "ends at 0.9"),
        ("ccdf", [0.9, 0.7, 0.4, 0.1, 0], "Give the CDF instead"),
        ("probability", [1, 0.7, 0.4, 0.1, 0], "may be cumulative"),
        ("percent", PERCENT, "may be cumulative"),
        ("pdf", [0.1, 0.2, 0.1, 0.06, 0.0025], "or a density"),
    ],
)
def test_weights_that_may_be_misread_are_asked_about(delays, name, weights, problem):
    with pytest.raises(InputError, match=problem):
        delays(table(name, weights), weight=name)


@pytest.mark.parametrize(
    "content",
    [
        table("cdf", [0.2, 0.4, 0.6, 0.8, 1]),
        table("size", [90, 300, 120, 80, 500]),
        table("count", [1, 2, 3, 4, 5]),
        table("load", [3, 9, 4, 1, 7], [5, 1, 50, 2, 10]),
        table("seq,percentile", ["1,10", "2,30", "3,60", "4,90", "5,100"]),
    ],
    ids=["the rows' own cdf", "another measurement", "a counter", "unsorted", "numbered"],
)
def test_packets_need_no_question(delays, content):
    assert sorted(1000 * delays(content).samples) == pytest.approx(DELAYS)
