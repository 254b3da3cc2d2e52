"""Work in one supervised child, so that user code cannot take the command down."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import TypeVar

from orchestrator.engines.inline import Platoon
from orchestrator.engines.supervisor import Supervisor
from orchestrator.engines.warmup import load_kernel
from orchestrator.engines.workers import Worker, in_workers
from orchestrator.planning.plan import Plan
from orchestrator.storage.window import Window

Result = TypeVar("Result")


def in_child(job: Callable[[], Result], timeout: float, plan: Plan | None = None) -> Result:
    """A fresh process, in which no trigger code has run yet. `plan` is the job's, if known."""
    load_kernel(plan)
    [result] = in_workers(lambda _: job(), [True], 1, timeout)
    return result


@contextmanager
def start_isolated(plan: Plan) -> Iterator["IsolatedEngine"]:
    """Fork the child, and end it on leaving."""
    load_kernel(plan)
    with Supervisor(plan.scenario.clock.timeout) as supervisor:
        yield IsolatedEngine(plan, supervisor)


class IsolatedEngine:
    """The inline engine, in a child."""

    depth = 1

    def __init__(self, plan: Plan, supervisor: Supervisor) -> None:
        platoon = cache(partial(Platoon, plan.nodes, plan.network))
        self._worker = Worker[int, Window](
            supervisor, "the platoon", lambda t: platoon().advance(t)
        )
        self._worker.ask(0)  # so that a device's handshake is no part of the first window
        self._worker.answer()
        self.emulator_pid = self._worker.pid
        self.pids = [self._worker.pid] * len(plan.nodes)

    def grant(self, until: int) -> None:
        """Let the child run the next window."""
        self._worker.ask(until)

    def collect(self) -> Window:
        """Wait for its results."""
        return self._worker.answer()
