"""Checks that the radio's law, on which an estimate rests, fits the load and gaps of its runs.

As in a study, the check is made on a pilot run. A worker makes that, since it may run users' code.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from orchestrator.planning.populations import is_population
from orchestrator.risks.pool import Pool
from orchestrator.risks.sampler import Sampler
from orchestrator.risks.simulator import Simulator
from orchestrator.wording.radio import optimism_warnings, radio_warnings

if TYPE_CHECKING:
    from orchestrator.planning.radio.usage import RadioUsage


class RadioFit(NamedTuple):
    """How the radio's law differs from what the pilot runs at one headway call for."""

    warnings: tuple[str, ...] = ()
    is_optimistic: bool = False
    """Whether fewer packets would arrive than the law delivers, so that the estimate is too low."""

    @property
    def summary(self) -> dict[str, list[str] | bool]:
        """The keys of risk.json."""
        return {"radio_warnings": list(self.warnings), "radio_is_optimistic": self.is_optimistic}


def check_radio(pool: Pool, samplers: Sequence[Sampler], names: Sequence[str]) -> RadioFit:
    """The fit over all drives. Each has a sampler, and a name if `leader.drives` lists it."""
    warnings, is_optimistic = list[str](), False
    for drive, sampler in enumerate(samplers):
        if not sampler.plan.road:
            continue
        [usage] = pool.map(sampler, [_pilot_run])
        optimistic, where = optimism_warnings(usage), ""
        if names or is_population(sampler.scenario):
            where = f"In {names[drive] if names else f'run {sampler.scenario.run}'}: "
        warnings += [where + it for it in dict.fromkeys([*optimistic, *radio_warnings(usage)])]
        is_optimistic |= bool(optimistic)
    return RadioFit(tuple(warnings), is_optimistic)


def _pilot_run(simulator: Simulator) -> "RadioUsage":
    from orchestrator.planning.radio.usage import pilot_run

    return pilot_run(simulator.sampler.plan)
