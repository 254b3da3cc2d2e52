"""This checkout beside an earlier commit: a first use, studies, and a short run.

Both are copied afresh, so neither has machine code or proofs at first.
"""

import compileall
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

import tomli_w
from peers.sumo_string import timed
from timing import HERE, Command, describe_machine, medians, platoon, report, seconds

EARLIER = "3d4476c"
ROOT = HERE.resolve().parent
PARTS = "network", "nodes", "orchestrator", "configs", "examples"
DELAYS = 'link.delay={law="uniform", max=0.055}'


def fresh_copies(folder: Path) -> dict[str, Command]:
    """How to start each side's command: what goes before `platoon`."""
    (folder / EARLIER).mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", EARLIER, *PARTS], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder / EARLIER], input=archive, check=True)
    for part in PARTS:
        shutil.copytree(ROOT / part, folder / "now" / part, ignore=shutil.ignore_patterns("__py*"))
    compileall.compile_dir(folder, quiet=2)  # as pip does
    return {
        side: ["env", f"PYTHONPATH={folder / side}", f"PLATOON_PROOF_CACHE={folder / side}/proofs"]
        for side in (EARLIER, "now")
    }


def compare(what: str, times: dict[str, float], target: str) -> None:
    what = f"{what}: {times[EARLIER]:.2f} s then, over {times['now']:.2f} s now"
    report(what, times[EARLIER] / times["now"], "x", target)


def studies(folder: Path) -> dict[str, Command]:
    for law in ("idm", "path"):
        (folder / f"{law}.toml").write_text(tomli_w.dumps(timed(law, 60).scenario()))
    trigger, controller = ROOT / "examples/c/trigger.c", ROOT / "examples/controller-c"
    return {
        "a C trigger": ["--set", "trigger.kind=c", "--set", f"trigger.source={trigger}"],
        "a C controller": [controller / "scenario.toml", "--set", "platoon.followers=15"],
        "IDM": [folder / "idm.toml", "--set", DELAYS],
        "PATH": [folder / "path.toml", "--set", DELAYS],
    }


def main() -> None:
    describe_machine()
    study, short = platoon("study", "--runs", "1000"), platoon("run", "--set", "duration=60")
    with tempfile.TemporaryDirectory() as folder:
        first_uses = []
        for trial in range(3):
            sides = fresh_copies(Path(folder, str(trial)))
            uses = platoon("run"), study
            first_uses.append({k: sum(seconds([*v, *it]) for it in uses) for k, v in sides.items()})
        times = {side: statistics.median(row[side] for row in first_uses) for side in sides}
        compare("first run and first study", times, "2, aiming for 4")

        def both(*command: str | Path, rounds: int) -> dict[str, float]:
            return medians({side: [*start, *command] for side, start in sides.items()}, rounds)

        for name, words in studies(Path(folder)).items():
            compare(f"study with {name}", both(*study, *words, rounds=3), "2, aiming for 5")
        compare("the paper's study", both(*study, rounds=11), "1")
        times = both(*short, rounds=21)
        what = f"60 s of the demo: {times['now']:.2f} s now, less {times[EARLIER]:.2f} s then"
        report(what, times["now"] - times[EARLIER], "s", "at most 0.2, aiming for 0")


if __name__ == "__main__":
    main()
