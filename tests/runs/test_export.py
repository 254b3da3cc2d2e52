from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from orchestrator.cli import dispatch
from orchestrator.runs import export

from support import simulate

SIGNALS = "time vehicle position speed acceleration u u_hat chi spacing_error gap"
PACKETS = "sender seq sent arrived value fate"


@pytest.mark.parametrize(("flag", "columns"), [((), SIGNALS), (("--packets",), PACKETS)])
def test_exports_hold_what_pandas_reads_from_the_log(flag, columns):
    simulate({"link.delay.max": 0.5, "log.interval": 0.05}, out="out")
    log = pd.read_feather("out/packets.arrow" if flag else "out/signals.arrow")
    assert " ".join(log).startswith(columns)
    for suffix in ("csv", "parquet", "mat"):
        assert dispatch(["export", "out", f"log.{suffix}", *flag]) == 0
    from_csv = pd.read_csv("log.csv", engine="pyarrow")
    pd.testing.assert_frame_equal(from_csv, log, check_dtype=False, check_exact=True)
    pd.testing.assert_frame_equal(pd.read_parquet("log.parquet"), log)
    matlab = loadmat("log.mat", squeeze_me=True)
    for name in log:
        np.testing.assert_array_equal(matlab[name], log[name])
        assert matlab[name].dtype == (object if name == "fate" else np.float64)


def test_a_variable_past_matlabs_limit_is_refused(monkeypatch, capsys):
    rows = simulate({"duration": 1}, out="out").signals["u"].size
    for limit, status in ((8 * rows - 1, 2), (8 * rows, 0)):
        assert not Path("log.mat").exists()
        monkeypatch.setattr(export, "LARGEST_MAT_VARIABLE", limit)
        assert dispatch(["export", "out", "log.mat"]) == status
    assert ".parquet" in capsys.readouterr().err
