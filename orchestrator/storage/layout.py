"""The names of the files in result folders, which docs/reference/output.md describes."""

FORMAT_VERSION = 1
"""The version of a run's folder. Raise it for a change of meaning, not for a new key or file."""

# Each kind of result has a summary file of its own name. A run's is summary.json.
SUMMARY, STUDY, PAPER, RISK = "summary.json", "study.json", "paper.json", "risk.json"
MEASUREMENT, CALIBRATION = "measurement.json", "calibration.json"

FIELD_FORMAT_VERSION = 1
FIELD_SIGNALS = "signals.csv"

MANIFEST = "platoon-manifest.jsonl"
SIGNAL_LOG = "signals.arrow"
PACKET_LOG = "packets.arrow"
LOGS = SIGNAL_LOG, PACKET_LOG
REPORT = "report.html"
FIGURES = "report-figures"

SUMS = "sums.npz"
"""The running sums over the runs of a study's case."""
RUNS_TABLE = "runs.csv"


def case_name(index: int) -> str:
    """The folder of a study's case. Indices count from 0, and names from 1."""
    return f"case-{index + 1}"


def is_of_report(name: str) -> bool:
    """Whether a file is part of a report, which is out of date once its result changes."""
    return name == REPORT or name.startswith(f"{FIGURES}/")
