"""The certificate's figures on a radio, whose law moves with the headway and with the MATI.

The tests give a least headway or a longest MATI for a fixed law. So the scenario is made again at
that figure, which gives a new law and a new figure, and so on. Only a value at which the remade
scenario is proven is returned.
"""

from collections.abc import Callable, Iterator
from math import ceil
from typing import NamedTuple

from network.units import SECOND, nanoseconds
from orchestrator.certificate.advice import Settings, for_every_vehicle
from orchestrator.errors import InputError
from orchestrator.planning.radio.road import Road
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario, senders

MOST_ROUNDS = 6
NEAR_ENOUGH = 0.01
"""A proven value ends the search if the next one would differ by no more than this share."""
QUIET_MATI = 1.0
"""Where the search for a MATI starts again, if the scenario's own crowds the channel."""


class Trial(NamedTuple):
    """What the tests say of one scenario, with its radio's law held fixed."""

    is_proven: bool
    figure: float | None


Judge = Callable[[Scenario], Trial]


def least_headway(scenario: Scenario, judge: Judge) -> float | None:
    """In whole milliseconds."""

    def settable(headway: float) -> float:
        return ceil(round(headway * 1000, 6)) / 1000

    def trial(headway: float) -> Trial:
        return _judge_with(scenario, {"platoon.headway": headway}, judge)

    return min(_proven(judge(scenario).figure, trial, settable, safer=1), default=None)


def longest_mati(scenario: Scenario, judge: Judge) -> float | None:
    """In whole ticks. None if a trigger has no such key. Congestion control may lengthen it."""
    triggers, tick = (
        [keys.trigger for keys in senders(scenario).values()],
        nanoseconds(scenario.tick),
    )
    if not all("mati" in trigger.keys_read for trigger in triggers):
        return None

    def settable(mati: float) -> float:
        return max(1, nanoseconds(mati) // tick) * tick / SECOND

    def trial(mati: float) -> Trial:
        moves_miet = any(it.miet > mati or it.miet == it.mati for it in triggers)
        timers = ("trigger.mati", "trigger.miet") if moves_miet else ("trigger.mati",)
        return _judge_with(scenario, dict.fromkeys(timers, mati), judge)

    own, longest = judge(scenario), max(trigger.mati for trigger in triggers)
    found = [*_proven(own.figure, trial, settable, safer=-1)]
    if own.is_proven and all(trigger.mati == longest for trigger in triggers):
        found.append(longest)
    return max(found or _proven(QUIET_MATI, trial, settable, safer=-1), default=None)


def _judge_with(scenario: Scenario, settings: Settings, judge: Judge) -> Trial:
    try:
        return judge(load_scenario(scenario, for_every_vehicle(scenario, settings)))
    except InputError:  # such as a saturated channel
        return Trial(False, None)


def _proven(
    figure: float | None,
    trial: Callable[[float], Trial],
    settable: Callable[[float], float],
    safer: int,
) -> Iterator[float]:
    """The proven values on the way. After two failures, steps go a little to the safe side."""
    tried, failures = set[float](), 0
    while figure and len(tried) < MOST_ROUNDS:
        value = settable(figure * (1 + safer * NEAR_ENOUGH * max(0, failures - 1) ** 2))
        if value in tried:
            return
        tried.add(value)
        is_proven, figure = trial(value)
        failures += not is_proven
        if is_proven:
            yield value
            if failures or not figure or abs(figure / value - 1) <= NEAR_ENOUGH / 3:
                return


def condition(road: Road) -> str:
    """The sentence that bounds what an answer on this road says."""
    held = ", under congestion control" if road.off_time else ""
    rate = f"{road.platoon_rate:.3g}"
    doubt = " The channel is saturated, and its law less sure." if road.is_saturated else ""
    return (
        f"It takes the radio's law for this scenario's drive: {rate} packet{'s' * (rate != '1')} a "
        f"second from a car{held}, and the gaps at {road.speed:.3g} m/s. A drive with more "
        f"packets or wider gaps has another law.{doubt}"
    )
