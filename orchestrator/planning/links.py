"""Builds a link's delay law and losses from the [link] table."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from network import delays
from network.delays import DelayLaw
from network.link import LinkPlan
from network.loss import Bursts, TimedBursts
from network.units import all_nanoseconds
from orchestrator.errors import InputError
from orchestrator.reading.options import Pin
from orchestrator.scenario.delay import Delay
from orchestrator.scenario.link import LinkKeys
from orchestrator.scenario.topology import Edge

if TYPE_CHECKING:
    from orchestrator.planning.radio.road import Road
    from orchestrator.reading.delays.delay_logs import DelayLog

_LAW_CLASSES = {
    "uniform": delays.Uniform,
    "constant": delays.Constant,
    "exponential": delays.Exponential,
    "gamma": delays.Gamma,
    "lognormal": delays.Lognormal,
}


class DelayLawCache:
    """A cache of delay laws: `laws[delay]` builds each law once, however many links use it."""

    def __init__(self) -> None:
        self._built: dict[str, DelayLaw] = {}
        self._logs: dict[str, DelayLog] = {}
        self.notes: list[str] = []
        self.roads: dict[str, Road] = {}
        """The radio channels that `road_of` has computed, by scenario."""

    def __getitem__(self, delay: Delay) -> DelayLaw:
        key = repr(delay.model_copy(update={"pinned": None}))
        if key not in self._built:
            self._built[key] = self._measured(delay) if delay.law == "measured" else _build(delay)
        return self._built[key]

    def log(self, delay: Delay) -> "DelayLog":
        """The delay log of a measured law. A file is read once for each set of options."""
        from orchestrator.reading.delays.delay_logs import read_delays
        from orchestrator.reading.source import with_keys_for_flags

        key = repr((delay.file, delay.as_given()))
        if key not in self._logs:
            self._logs[key] = read_delays(delay)
            self.notes += map(with_keys_for_flags, self._logs[key].notes)
        return self._logs[key]

    @property
    def pins(self) -> list[Pin | None]:
        """The pin of each delay log so far: the record of how it was read."""
        return [log.pin for log in self._logs.values()]

    def summary(self, delay: Delay) -> dict[str, Any]:
        """What was read from the file of a measured or a tabulated law."""
        if delay.law == "measured":
            return self.log(delay).summary
        from orchestrator.planning.tabulated import summarise_tabulated

        return summarise_tabulated(Path(delay.file or ""))

    def _measured(self, delay: Delay) -> DelayLaw:
        log = self.log(delay)
        if log.is_histogram and delay.replay:
            raise InputError("link.delay.replay: a histogram has no order to replay. Leave it out.")
        lost = np.isnan(log.samples)
        if lost.any():
            effect = "So does the link" if delay.losses else "The link does not"
            share = f"{lost.mean():.1%} of its packets"
            self.notes.append(f"The delay log loses {share}. {effect} (link.delay.losses).")
        return delays.Measured(
            log.samples if delay.losses else log.samples[~lost], bool(delay.replay)
        )


def _build(delay: Delay) -> DelayLaw:
    if str(delay.law) == "tabulated":
        from orchestrator.planning.tabulated import read_tabulated

        return read_tabulated(Path(delay.file or ""))
    law: DelayLaw = _LAW_CLASSES[delay.law](**delay.parameters)
    cut_short = isinstance(law, delays.Gamma) and law.max < law.shape * law.scale
    if cut_short and not law.quantile(np.array([0.5]))[0] > 0:
        raise InputError(
            "link.delay.max: this gamma law has no delays that short. "
            "Raise max, or lower shape or scale."
        )
    return law


def plan_link(
    edge: Edge, link: LinkKeys, laws: DelayLawCache, road: "Road | None", duration: int
) -> LinkPlan:
    """The delays, losses and outages of one link, from its sender's [link] table.

    The table's losses add to those of the `road`'s radio. Outages that begin after `duration`, in
    nanoseconds, are left out.
    """
    law, lost = (road.delays, 1 - road.delivery(edge)) if road else (laws[link.delay], 0.0)

    def with_radio(loss: float) -> float:
        return 1 - (1 - loss) * (1 - lost) if lost else loss

    bursts: Bursts | TimedBursts | None = None
    if (burst := link.burst) and burst.duration:
        bursts = TimedBursts(burst.rate, burst.duration)
    elif burst and burst.length:
        leave = 1 / burst.length
        bursts = Bursts(leave * burst.rate / (1 - burst.rate), leave, with_radio(burst.loss))
    outages = all_nanoseconds(np.array(link.outages, dtype=float).reshape(-1, 2))
    outages = outages[outages[:, 0] < duration]
    return LinkPlan(
        edge.sender, edge.receiver, law, with_radio(link.loss), bursts, outages, edge.overheard
    )


def acknowledgement_timeout(link: LinkKeys, law: DelayLaw) -> float:
    """The seconds that a sender waits for an acknowledgement: at least the longest delay."""
    if link.radio:
        return law.longest
    if link.timeout is not None and link.timeout < law.longest:
        raise InputError(
            f"link.timeout: {link.timeout:g} s is shorter than the longest delay, "
            f"{law.longest:g} s. Raise it, or leave it out."
        )
    return link.timeout or law.longest
