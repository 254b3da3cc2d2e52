"""A run in a script or a notebook."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from orchestrator import InputError, load_run, report
from orchestrator.runs.arrays import signal_blocks

from support import assert_identical, simulate, write_columns

SHORT = {"duration": 12, "log.interval": 0.05}


def test_the_frames_are_the_logs():
    run = simulate(SHORT, out="out")
    pd.testing.assert_frame_equal(run.to_pandas(), pd.read_feather("out/signals.arrow"))
    log = pd.read_feather("out/packets.arrow").sort_values(["sender", "seq"], ignore_index=True)
    pd.testing.assert_frame_equal(run.to_pandas("packets"), log)
    np.testing.assert_array_equal(run.to_pandas("vehicles")["gain"], [np.nan, *run.gains])
    assert run.to_pandas("vehicles")["collision_time"].dtype == float
    with pytest.raises(InputError, match="'packets'"):
        run.to_pandas("cars")


def test_pandas_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        simulate(SHORT).to_pandas()


@pytest.mark.parametrize("out", [None, "first"])
def test_a_saved_run_is_whole_and_repeats_though_its_drive_is_gone(out):
    drive = write_columns(Path("drive.csv"), time=[0, 4, 12], speed=[10, 14, 12])
    run = pickle.loads(pickle.dumps(simulate(SHORT | {"leader.trace": drive}, out=out)))
    drive.unlink()
    saved = load_run(run.save("saved"))
    assert saved.summary == run.summary
    assert_identical(run, saved)
    assert_identical(run, simulate(scenario="saved"))
    pd.testing.assert_frame_equal(run.to_pandas(), pd.read_feather("saved/signals.arrow"))
    with pytest.raises(InputError, match="not empty"):
        run.save("saved")
    assert run.save("saved", force=True) == Path("saved")


def test_what_has_changed_is_not_saved_as_the_run():
    in_memory, on_disk = simulate(SHORT), simulate(SHORT, out="out")
    in_memory.signals["speed"][:] *= 3.6
    simulate(SHORT | {"seed": 1}, out="out", force=True)
    for run in (in_memory, on_disk):
        with pytest.raises(InputError, match="changed"):
            run.save("saved")


@pytest.mark.parametrize("out", [None, "out"])
def test_a_report_is_made_of_a_result(out):
    page = report(run := simulate(SHORT, out=out))
    assert page.parts[0] == (out or "runs")
    assert load_run(page.parent).summary == run.summary


def test_a_run_shows_its_verdict_and_users_text_stays_text():
    drive = write_columns("d.csv", **{"time": [0, 4, 12], "speed <b>": [10, 14, 12]})
    run = simulate(SHORT | {"leader.trace": drive, "leader.speed_column": 2, "leader.unit": "m/s"})
    run.summary["notes"].append("a <b>note")
    assert run.grew is run.summary["grew"]
    assert run.summary["verdict"] in repr(run)
    html = run._repr_html_()
    assert html.count("<tr>") == 1 + 4
    assert f"<td>{run.gains[-1]:.4f}</td>" in html
    assert "a &lt;b&gt;note" in html


def test_a_plot_draws_the_signals():
    run = simulate(SHORT)
    figure = run.plot("speed", "age")
    assert [axes.get_title("left") for axes in figure.axes[::2]] == ["Speed", "Age of information"]
    np.testing.assert_array_equal(figure.axes[0].lines[3].get_ydata(), run.signals["speed"][:, 3])
    assert len(run.plot().axes) > 4
    pyplot.close("all")
    with pytest.raises(InputError, match="spacing-error"):
        run.plot("colour")


@pytest.mark.parametrize("rewritten", [False, True])
def test_the_blocks_of_a_log_are_whole_instants(rewritten):
    run = simulate({"duration": 60, "clock.window": 5}, out="out")
    if rewritten:
        pd.read_feather("out/signals.arrow").to_feather("out/signals.arrow", chunksize=5001)
    blocks = list(signal_blocks(Path("out"), True, 4, ["gap"]))
    assert len(blocks) > 1
    np.testing.assert_array_equal(np.concatenate([block["time"] for block in blocks]), run.time)
    np.testing.assert_array_equal(np.vstack([block["gap"] for block in blocks]), run.signals["gap"])
