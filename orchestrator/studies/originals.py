"""Checks that users' Python code will work from the copy that a study saves and runs.

Code that finds files by itself may read one that was not copied, so the original is run once.
"""

from collections.abc import Iterable
from functools import partial

from nodes.user.modules import NOT_COPIED
from orchestrator.engines.inline import Platoon, load_kernel
from orchestrator.engines.workers import call_fork_safe, in_child
from orchestrator.errors import InputError, RunError
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.progress import Progress
from orchestrator.scenario.dependencies import python_files
from orchestrator.scenario.files import named_files
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_device


def try_originals(scenarios: Iterable[Scenario]) -> None:
    """Make one run of each case whose Python code looks for files by itself.

    Raises InputError if the code reads one that its copy lacks.
    """
    if searching := list(filter(_looks_for_files, scenarios)):
        call_fork_safe(partial(_try_all, searching))


def _looks_for_files(scenario: Scenario) -> bool:
    sources = (path for path in named_files(scenario) if path.suffix == ".py")
    return any(python_files(path).searched for path in sources) and not has_device(scenario)


def _try_all(scenarios: list[Scenario], _: Progress) -> None:
    for scenario in scenarios:
        load_kernel(plan := make_plan(scenario))
        try:
            in_child(partial(_run, plan), scenario.clock.timeout)
        except RunError as error:  # any other failure is for the study itself to report
            if NOT_COPIED in str(error):
                raise InputError(str(error)) from None


def _run(plan: Plan) -> None:
    for _ in Platoon(plan.nodes, plan.network).windows(plan.window):
        pass
