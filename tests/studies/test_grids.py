"""What a grid of cases, or a population of runs, does to overrides, notes and certificates."""

from dataclasses import replace

import numpy as np
import pytest

from orchestrator import InputError, certify, report, study
from orchestrator.reports.charts.of_studies import study_charts

from support import constant, write_columns

SHORT = {"platoon.followers": 2, "duration": 10, "leader.steps": [[1, -1], [3, 0]]}
PERIODIC = {"trigger.kind": "periodic", "trigger.mati": 0.1}
MIX = {"platoon.followers": 4, "mix.share": 0.5, "mix.order": "each-run"}


@pytest.mark.parametrize(
    "given",
    [{"platoon.control.params.k1": 1.0}, {"platoon": {"control": {"params": {"k1": 1.0}}}}],
)
def test_a_set_parameter_reaches_each_varied_law_that_has_it(given):
    keys = given | {"platoon.headway": 1.5}
    laws = {"platoon.controller": ["cacc", "linear-acc", "idm"]}
    result = study(None, keys | SHORT, runs=1, vary=laws, workers=1)
    params = [case.scenario.platoon.control.params for case in result.cases]
    assert params == [None, {"k1": 1.0}, None]
    note = 'platoon.control.params.k1 has no effect with platoon.controller = "cacc" or "idm".'
    assert note in result.summary["notes"]
    # k1·h² + 2·k2·h is 2.46 with this k1, and 0.73 with the default. The boundary is 2.
    designs = certify(None, keys, vary={"platoon.controller": ["linear-acc", "idm"]}, workers=1)
    assert designs.cases[0].certified


def test_a_varied_parameter_wins_and_one_that_no_law_takes_is_refused():
    grid = {"platoon.controller": ["linear-acc"], "platoon.control.params.k1": [0.4]}
    given = {"platoon.control.params": {"k1": 1.0, "k2": 0.5}}
    [case] = study(None, given | SHORT, runs=1, vary=grid, workers=1).cases
    assert case.scenario.platoon.control.params == {"k1": 0.4, "k2": 0.5}
    laws = {"platoon.controller": ["linear-acc", "idm"]}
    for name, value, problem in ("k9", 1, "unknown parameter"), ("k1", -1, "must be a number"):
        with pytest.raises(InputError, match=problem):
            study(None, {f"platoon.control.params.{name}": value}, vary=laws)


def test_a_note_on_some_cases_names_them():
    laws = {"platoon.controller": ["cacc", "path"]}
    notes = study(None, SHORT | {"platoon.headway": 1}, runs=1, vary=laws).summary["notes"]
    [note] = [note for note in notes if "constant spacing" in note]
    assert note.startswith("Case 2: ")


def test_the_packet_rate_is_of_the_cars_that_send_in_whatever_order():
    [case] = study(None, SHORT | PERIODIC | MIX, runs=8, workers=1).cases
    rates = [pair.packet_rate for pair in case.pairs if pair.packet_rate]
    assert len(rates) > 2
    assert [*rates, case.packet_rate] == pytest.approx([9.9] * (len(rates) + 1))


def test_a_design_map_says_that_it_is_of_one_runs_cars():
    designs = certify(None, PERIODIC | MIX, vary={"mix.share": [0.25, 1]}, workers=1)
    assert any("for one run only" in note for note in designs.notes)


def test_a_certificate_of_several_drives_is_at_the_speed_of_its_runs_drive():
    time = np.arange(0, 20, 0.1)
    drives = [
        write_columns(f"{speed}.csv", time=time, speed=speed + 0.2 * np.sin(time))
        for speed in (10, 25)
    ]
    keys = {"platoon.followers": 2, "platoon.controller": "idm", "platoon.headway": 2.5}
    for run, (drive, speed) in enumerate(zip(drives, (10, 25), strict=True)):
        answer = certify(None, keys | {"leader.trace": drives, "run": run})
        assert answer.speed == pytest.approx(speed, abs=0.1)
        assert answer.status == ("unstable", "certified")[run]
        assert answer.min_headway == certify(None, keys | {"leader.trace": drive}).min_headway
        assert f"for the drive of run {run} only" in answer.reason
        assert [entry["file"] for entry in answer.inputs] == [f"{speed}.csv"]
    page = report(study(None, keys | {"leader.trace": drives}, runs=2, workers=1))
    assert "Not covered by the certificate" in page.read_text(encoding="utf-8")


def test_like_cars_on_unlike_links_name_the_worst_pair_and_the_keys_of_the_greatest_delay():
    keys = {"platoon.followers": 2, "platoon.headway": 0.8, "platoon.actuator_lag": 0.3}
    keys |= {"platoon.damping": 0, "trigger.kind": "periodic", "trigger.mati": 0.02}
    keys |= {"link.mode": "broadcast", "link.first": "delayed"}
    keys |= constant(0.2) | {"vehicle.1.link.delay": {"law": "constant", "value": 0.4}}
    answer = certify(None, keys)
    assert [pair.followers for pair in answer.links] == [(2,), (1,)]
    assert "at vehicle 2" in answer.reason
    assert f"{answer.peak_gain:.4f}" in answer.reason
    both = "link.delay.value", "vehicle.1.link.delay.value"
    assert f"The greatest delay is for {' and '.join(both)} together." in answer.notes
    assert certify(None, keys | dict.fromkeys(both, answer.max_delay)).certified


def test_a_chart_says_where_it_cuts_an_interval():
    result = study(None, SHORT, runs=2, vary={"platoon.headway": [0.6, 1.0]}, workers=1)
    case = result.cases[0]
    pairs = tuple(
        replace(pair, interval_at_rest=(0, 9), acceleration_interval=(0, 9)) for pair in case.pairs
    )
    wide = replace(result, cases=(replace(case, pairs=pairs), result.cases[1]))
    for name in "sweep", "rate", "acceleration-gain":
        [usual, cut] = (
            next(c for c in study_charts(it) if c.name == name) for it in (result, wide)
        )
        assert "cut" not in usual.y_label
        assert cut.y_label.endswith("(bars cut at 2)")
