"""How short a window sixteen vehicle processes can keep in real time."""

import json
import subprocess
import tempfile

from timing import describe_machine, platoon, report


def main() -> None:
    describe_machine()
    for window in (0.02, 0.01, 0.005):
        settings = "--set", "duration=20", "--set", f"clock.window={window}"
        with tempfile.TemporaryDirectory() as folder:
            command = platoon("run", "--realtime", "--json", *settings)
            done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
        pace = json.loads(done.stdout)["realtime"]
        median, p99 = (1000 * pace["response"][level] for level in ("p50", "p99"))
        what = f"{1000 * window:g} ms windows missed (response {median:.1f} ms, p99 {p99:.1f})"
        report(what, 100 * pace["missed"] / pace["windows"], "%", "under 1 at 10 ms")


if __name__ == "__main__":
    main()
