"""The names of the files in result folders, which docs/reference/output.md describes."""

FORMAT_VERSION = 1
"""The version of a run's folder. A new key or file leaves it; a change of meaning raises it."""

SUMMARY, STUDY, PAPER = "summary.json", "study.json", "paper.json"
"""The file that describes a run, a study, or the paper's reproduction."""
RISK = "risk.json"
"""The file that describes the chance of a collision."""

MEASUREMENT, CALIBRATION = "measurement.json", "calibration.json"
"""The file that describes what was found of a recorded platoon."""
FIELD_FORMAT_VERSION = 1
FIELD_SIGNALS = "signals.csv"

MANIFEST = "platoon-manifest.jsonl"
SIGNAL_LOG = "signals.arrow"
PACKET_LOG = "packets.arrow"
LOGS = SIGNAL_LOG, PACKET_LOG
REPORT = "report.html"
FIGURES = "report-figures"

SUMS = "sums.npz"
TABLE = "runs.csv"


def case_name(index: int) -> str:
    """The folder of a study's case. Indices count from 0, and names from 1."""
    return f"case-{index + 1}"


def is_of_report(name: str) -> bool:
    """Whether a file shows a result, and so is out of date once that result changes."""
    return name == REPORT or name.startswith(f"{FIGURES}/")
