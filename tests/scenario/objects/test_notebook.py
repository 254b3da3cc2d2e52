"""The example notebook, in a real Jupyter kernel."""

import sys
from pathlib import Path

import pytest

from orchestrator import load_run

from support import ROOT, assert_identical, simulate


@pytest.mark.slow
def test_the_notebook_runs_and_its_folder_repeats_the_run(monkeypatch):
    nbformat, nbclient = map(pytest.importorskip, ("nbformat", "nbclient"))
    monkeypatch.setenv("IPYTHONDIR", str(Path("ipython").absolute()))
    monkeypatch.setenv("JUPYTER_PATH", str(Path(sys.prefix, "share", "jupyter")))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples" / "notebook.ipynb", as_version=4)
    nbclient.execute(notebook, timeout=200)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output["data"] for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 1
    verdicts = [data["text/html"] for data in shown if "<b>" in data.get("text/html", "")]
    assert "did not grow" in verdicts[0]
    assert "1 unstable, 1 stable" in verdicts[1]

    source = Path("notebook-run/inputs/trigger.source/OnChange_class.py").read_text()
    assert source.startswith("THRESHOLD = 0.05\n\n\nclass OnChange:")
    assert_identical(load_run("notebook-run"), simulate(scenario="notebook-run"))
