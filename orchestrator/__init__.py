"""Does a disturbance grow down a platoon, on this network, with this trigger code?

Start with `run`, `study` or `certify`. All quantities are in SI units.
Only the names here and in `nodes` are public. They load on first use, to keep the command quick.

Examples:
    >>> import orchestrator as platoon
    >>> print(platoon.run(None, {"platoon.followers": 3}, engine="inline").verdict)
    The disturbance did not grow: ...
"""

from importlib import import_module
from typing import TYPE_CHECKING

from orchestrator.errors import InputError, RunError
from orchestrator.versions import VERSION

__version__ = VERSION

if TYPE_CHECKING:
    from orchestrator.api.certificates import DesignMap, certify
    from orchestrator.api.field import Calibration, Measurement, calibrate, measure
    from orchestrator.api.reports import report
    from orchestrator.api.risks import Risk, risk
    from orchestrator.api.runs import Run, load_run, run
    from orchestrator.api.studies import Study, load_study, study
    from orchestrator.certificate.answer import Certificate
    from orchestrator.certificate.lmi import LmiSolution, solve_lmi
    from orchestrator.checking.api import check, check_trigger
    from orchestrator.checking.results import TriggerReport
    from orchestrator.reading.api import load_delays, load_trace
    from orchestrator.reading.delays.delay_logs import DelayLog
    from orchestrator.reading.drives.traces import Trace
    from orchestrator.reports.paper.reproduce import paper
    from orchestrator.runs.summary import VehicleResult
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.scenario.model import Scenario
    from orchestrator.studies.saved import CaseResult
    from orchestrator.studies.statistics import PairResult

__all__ = [
    "Calibration",
    "CaseResult",
    "Certificate",
    "DelayLog",
    "DesignMap",
    "InputError",
    "LmiSolution",
    "Measurement",
    "PairResult",
    "Risk",
    "Run",
    "RunError",
    "Scenario",
    "Study",
    "Trace",
    "TriggerReport",
    "VehicleResult",
    "calibrate",
    "certify",
    "check",
    "check_trigger",
    "load_delays",
    "load_run",
    "load_scenario",
    "load_study",
    "load_trace",
    "measure",
    "paper",
    "report",
    "risk",
    "run",
    "solve_lmi",
    "study",
]

_HOMES = {
    "Calibration": "api.field",
    "CaseResult": "studies.saved",
    "Certificate": "certificate.answer",
    "DelayLog": "reading.delays.delay_logs",
    "DesignMap": "api.certificates",
    "LmiSolution": "certificate.lmi",
    "Measurement": "api.field",
    "PairResult": "studies.statistics",
    "Risk": "api.risks",
    "Run": "api.runs",
    "Scenario": "scenario.model",
    "Study": "api.studies",
    "Trace": "reading.drives.traces",
    "TriggerReport": "checking.results",
    "VehicleResult": "runs.summary",
    "calibrate": "api.field",
    "certify": "api.certificates",
    "check": "checking.api",
    "check_trigger": "checking.api",
    "load_delays": "reading.api",
    "load_run": "api.runs",
    "load_scenario": "scenario.loading",
    "load_study": "api.studies",
    "load_trace": "reading.api",
    "measure": "api.field",
    "paper": "reports.paper.reproduce",
    "report": "api.reports",
    "risk": "api.risks",
    "run": "api.runs",
    "solve_lmi": "certificate.lmi",
    "study": "api.studies",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
