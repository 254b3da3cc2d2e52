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

_NAMES_BY_MODULE = {
    "api.certificates": ["DesignMap", "certify"],
    "api.field": ["Calibration", "Measurement", "calibrate", "measure"],
    "api.reports": ["report"],
    "api.risks": ["Risk", "risk"],
    "api.runs": ["Run", "load_run", "run"],
    "api.studies": ["Study", "load_study", "study"],
    "certificate.answer": ["Certificate"],
    "certificate.lmi": ["LmiSolution", "solve_lmi"],
    "checking.api": ["check", "check_trigger"],
    "checking.results": ["TriggerReport"],
    "reading.api": ["load_delays", "load_trace"],
    "reading.delays.delay_logs": ["DelayLog"],
    "reading.drives.traces": ["Trace"],
    "reports.paper.reproduce": ["paper"],
    "runs.summary": ["VehicleResult"],
    "scenario.loading": ["load_scenario"],
    "scenario.model": ["Scenario"],
    "studies.saved": ["CaseResult"],
    "studies.statistics": ["PairResult"],
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
