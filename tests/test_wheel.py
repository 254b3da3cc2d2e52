import os
import shutil
import subprocess
import sys
from pathlib import Path

from support import ROOT


def test_the_wheel_carries_all_that_the_command_needs(tmp_path):
    """It is installed in a folder of its own, ahead of the checkout, beside our dependencies."""
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--quiet"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", "site", ROOT], check=True
    )
    packages = {path.name for path in Path("site").iterdir() if not path.name.endswith("-info")}
    assert packages == {"bin", "network", "nodes", "orchestrator"}

    compiled = "nodes/machine/__pycache__"  # the same sources need not be compiled again
    shutil.copytree(ROOT / compiled, Path("site", compiled), dirs_exist_ok=True)

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output([sys.executable, *words], env=environment, text=True)

    assert run("-c", "import orchestrator.scenario.shipped as s; print(s.DEMO)").startswith(
        str(tmp_path)
    )
    assert "report.html" in run("site/bin/platoon", "run", "--report")
    run("site/bin/platoon", "template", "device", "board")
    run("site/bin/platoon", "template", "c", "mine")
    assert "did not grow" in run("site/bin/platoon", "run", "mine/scenario.toml")
