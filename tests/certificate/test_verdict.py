import json
from dataclasses import asdict
from pathlib import Path

import pytest

from orchestrator import InputError, certify, load_scenario, run, study
from orchestrator.certificate.certifier import Certifier
from orchestrator.planning.links import DelayLawCache
from orchestrator.reports.charts.of_certificates import certificate_charts
from orchestrator.reports.findings import certificate_finding, certificate_of
from orchestrator.scenario.merging import parse_settings

from support import constant, platoon, platoon_json, python_trigger, sets

CASES = Path(__file__).parent / "cases"
LOG = {"link.delay.law": "measured", "link.delay.file": "log.csv"}
PERIODIC = {"trigger.kind": "periodic"}


def judged(keys):
    """The status, without the searches for what to change."""
    return Certifier(load_scenario(None, keys), DelayLawCache()).status


def advised(result):
    """Each alternative in the advice, as scenario keys."""
    for option in result.advice.split(", set ")[1].rstrip(".").split(", or "):
        settings = option.split(" (")[0].replace(" with ", " and ").split(" and ")
        yield parse_settings([setting.replace(" ", "") for setting in settings])


def test_the_papers_own_design_is_certified():
    result = certify()
    assert (result.status, result.method, result.certified) == ("certified", "any-trigger", True)
    assert result.exact.min_headway < result.min_headway < 0.6
    assert 0.2 <= result.max_mati <= result.exact.max_mati == 0.202
    assert result.exact.peak_gain == 1
    assert result.exact.frequency == pytest.approx(0.066, abs=2e-3)
    assert not (result.real_packets_hold or result.paper.holds)


@pytest.mark.parametrize(
    "keys",
    [
        PERIODIC | {"link.loss": 0.1},
        PERIODIC | {"link.mode": "broadcast", "link.burst": {"rate": 0.1, "length": 3}},
        constant(0.05) | {"trigger.miet": 0.2},
        constant(0.05) | {"trigger.kind": "c", "trigger.source": "never-opened.c"},
        {"link.mode": "broadcast"},
        PERIODIC | {"vehicle.3.trigger.mati": 0.4, "vehicle.4.headway": 0.6},
        PERIODIC | {"trigger": {"miet": 0.3, "mati": 0.3}},
    ],
)
def test_every_piece_of_advice_works(keys):
    result = certify(None, keys)
    assert not result.certified
    options = list(advised(result))
    assert len(options) >= 2
    for option in options:
        assert judged(keys | option) == "certified", option


def test_the_boundary_is_sharp():
    found = certify(None, PERIODIC | {"link.loss": 0.1})

    def status(**keys):
        return judged({"link.loss": 0.1, **keys, **PERIODIC})

    assert status(platoon={"headway": found.min_headway}) == "certified"
    assert status(platoon={"headway": found.min_headway * 0.999}) == "unstable"
    assert status(trigger={"mati": found.max_mati}) == "certified"
    assert status(trigger={"mati": round(found.max_mati + 0.001, 3)}) == "unstable"


def test_links_that_differ_are_judged_one_by_one():
    keys = PERIODIC | {"vehicle.3.link.delay.max": 0.01, "vehicle.5.link.mode": "broadcast"}
    assert certify(None, keys).certified
    result = certify(None, keys | {"vehicle.7.link.loss": 0.1})
    assert result.status == "unstable"
    assert [link.followers for link in result.links if link.status != "certified"] == [(8,)]
    assert "at vehicle 8" in result.reason
    assert result.min_headway == result.exact.min_headway == pytest.approx(0.646, abs=1e-3)


def test_a_platoon_whose_only_link_is_ideal():
    keys = PERIODIC | constant(0.15) | {"platoon.followers": 1}
    result = certify(None, keys)
    assert result.certified
    assert "nothing about packets" in result.notes[-1]
    assert certify(None, keys | {"link.first": "delayed"}).status == "unstable"


def test_users_code_is_never_run_and_never_called_unstable():
    result = certify(None, constant(0.1) | python_trigger("return False", "raise SystemExit"))
    assert (result.status, result.exact.peak_gain > 1) == ("undecided", True)
    assert "If the trigger waits for its MATI" in result.reason


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("keys", "status"),
    [
        ({}, "certified"),
        (PERIODIC | {"link.loss": 0.1}, "unstable"),
        (constant(0.05) | {"platoon.headway": 0.56}, "unstable"),  # by trial runs
        (constant(0.05) | {"trigger.sigma": 0.0}, "undecided"),
        ({"link.mode": "broadcast", "platoon.headway": 0.65}, "certified"),
        ({"platoon.actuator_delay": 0.1}, "not covered"),
    ],
)
def test_a_run_a_study_their_reports_and_certify_give_one_answer(keys, status):
    keys = keys | {"platoon.followers": 2, "duration": 2}
    answer = certify(None, keys)
    single = run(None, keys, engine="inline", out="run")
    several = study(None, keys, runs=2, workers=1, out="study")
    for saved in (single.summary, several.summary["cases"][0]):
        assert saved["certificate"]["status"] == answer.status == status
        assert saved["certificate"]["reason"] == answer.reason
    reported, _ = certificate_of(single.scenario, single.summary["certificate"])
    assert reported == certificate_finding(asdict(answer))


def test_the_terminal_the_json_and_the_report_agree():
    keys = sets(PERIODIC | {"link.loss": 0.1, "platoon.followers": 2, "duration": 2})
    said = " ".join(platoon("run", *keys, "--report", "--out", "run").stdout.split())
    reason = json.loads(Path("run/summary.json").read_text())["certificate"]["reason"]
    assert reason.startswith("Unstable")
    assert reason in said
    assert reason in Path("run/report.html").read_text()


@pytest.mark.slow
def test_long_rare_bursts_are_not_certified():
    """Its study gives a mean squared gain of 1.195."""
    result = certify(CASES / "bursts-certify.toml")
    assert result.status == "unstable"
    assert result.min_headway == pytest.approx(2.07, abs=5e-3)


def test_negligible_bursts_leave_a_design_certified():
    scenario = load_scenario(CASES / "rare-bursts.toml")
    assert Certifier(scenario, DelayLawCache()).status == "certified"


@pytest.mark.parametrize(("delay", "period"), [(0.10000000149, 0.2), (0.1000000004, 0.1)])
def test_the_period_is_the_simulators_to_the_nanosecond(delay, period):
    source, keys = CASES / "tick-rounding.toml", {"link.delay.value": delay, "duration": 20}
    result, sent = certify(source, keys), run(source, keys, engine="inline").vehicles[1]
    assert result.exact.period == period
    assert sent.packets_sent == pytest.approx(20 / period, abs=1)
    assert result.status == ("unstable" if period == 0.2 else "certified")


def test_advice_names_only_keys_that_the_trigger_reads():
    (option,) = advised(certify(source := CASES / "cam-advice.toml"))
    assert option.keys() == {"platoon.headway"}
    assert Certifier(load_scenario(source, option), DelayLawCache()).status == "certified"


def test_the_charts_show_the_boundary_and_the_design():
    keys = PERIODIC | {"link.loss": 0.1}
    exact = certify(None, keys).exact
    gains, headways = certificate_charts(load_scenario(None, keys))
    (curve,), (boundary, design) = gains.series, headways.series
    assert curve.y.max() == pytest.approx(exact.peak_gain, abs=1e-5)
    assert curve.x[curve.y.argmax()] == pytest.approx(exact.frequency, rel=0.02)
    assert (*design.x, *design.y) == (5, 0.6)
    assert boundary.y[boundary.x == 5] == exact.min_headway
    assert certificate_charts(load_scenario(None, {"platoon.gap_noise": 0.1})) == []


def test_the_command():
    unstable = sets(PERIODIC | {"link.delay.max": 0.1})
    answer = platoon_json("certify", *unstable, "--witness", "w", "--plot", "p.svg", status=1)
    assert (answer["status"], answer["witness"]) == ("unstable", "w/scenario.toml")
    assert "Least headway against packet rate" in Path(answer["plot"]).read_text()
    assert "exists" in platoon("certify", "--plot", "p.svg", status=2).stderr


def test_a_certified_design_has_no_witness():
    assert certify(None, PERIODIC, witness="none").witness is None
    assert not Path("none").exists()


def test_a_given_gamma_asks_for_the_gamma_tests_alone():
    result = certify(gamma=7.44)
    assert (result.status, result.exact) == ("undecided", None)
    assert result.max_mati == pytest.approx(0.1736, abs=2e-4)
    assert certify(None, {"link.loss": 0.01}, gamma=7.44).status == "not covered"
    with pytest.raises(InputError, match="gamma"):
        certify(gamma=float("nan"))


def test_an_empty_file_and_idle_keys_are_remarked_on():
    Path("empty.toml").touch()
    first, second = certify("empty.toml", PERIODIC | {"trigger.sigma": 1.0}).notes
    assert "sets no key" in first
    assert "trigger.sigma has no effect" in second


def measured(milliseconds, **keys):
    Path("log.csv").write_text("delay (ms)\n" + "\n".join(map(str, milliseconds)))
    return {"link.delay": {"law": "measured", "file": "log.csv", **keys}}


def test_a_measured_law_is_exactly_its_samples():
    result = certify(None, PERIODIC | measured([26] * 50))
    assert (result.certified, result.delay_samples) == (True, 50)
    assert "50 measured samples" in result.reason
    assert [(it["key"], it["count"]) for it in result.inputs] == [("link.delay.file", 50)]
    assert "log.csv (link.delay.file)" in platoon("certify", *sets(PERIODIC | LOG)).stdout
    assert result.exact == certify(None, PERIODIC | constant(0.026)).exact
    fine = measured([55 * n / 19_999 for n in range(20_000)])
    assert judged(fine) == "certified"
    assert judged(fine | {"platoon.headway": 0.596, "trigger.sigma": 0.0}) == "undecided"


def test_a_histogram_has_no_samples_and_no_order():
    Path("bins.csv").write_text("delay (ms),share\n10,0.5\n20,0.3\n30,0.2\n")
    law = {"law": "measured", "file": "bins.csv", "weight": "share"}
    result = certify(None, PERIODIC | {"link.delay": law})
    assert (result.delay_samples, result.max_delay) == (None, None)
    assert result.reason.endswith("rests on a measured histogram.")
    assert "replay" not in " ".join(result.notes)
    assert "replay = true" in certify(None, PERIODIC | measured([26, 27])).notes[-1]


def test_a_replayed_log_is_covered_for_periodic_packets_and_broadcasts():
    result = certify(None, keys := measured([26, 27], replay=True))
    assert result.status == "not covered"
    keys |= {"platoon.headway": 0.65}
    assert [judged(keys | option) for option in advised(result)] == ["certified"] * 3
    assert judged(keys | {"link.mode": "broadcast", "link.loss": 0.01}) == "certified"
    assert judged(keys | PERIODIC | {"link.loss": 0.01}) == "not covered"
