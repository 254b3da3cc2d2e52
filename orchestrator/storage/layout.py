"""The files of a run folder. docs/output.md describes them."""

from orchestrator.scenario.files import INPUTS, SCENARIO
from orchestrator.storage import folders

FORMAT_VERSION = 1

SUMMARY = folders.SUMMARY
SIGNAL_LOG = "signals.arrow"
PACKET_LOG = "packets.arrow"
REPORT = "report.html"
FIGURES = "report-figures"

CONTENTS = (SIGNAL_LOG, PACKET_LOG, REPORT, FIGURES, SCENARIO, INPUTS, SUMMARY)
