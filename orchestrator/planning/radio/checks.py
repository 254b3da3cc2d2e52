"""Checks the radio's assumed packet rates and distances against those that a run really had."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from network.units import Floats
from orchestrator.planning.radio.road import Road
from orchestrator.planning.radio.simulation import SaturatedError
from orchestrator.planning.radio.usage import RadioUsage
from orchestrator.scenario.topology import Edge

MEAN_DELIVERY_TOLERANCE, WORST_DELIVERY_TOLERANCE = 0.025, 0.05
"""By how much a link's share of delivered packets may differ from the assumed share: on average
over the run, and at the worst time."""
RATE_TOLERANCE = 0.1
"""If two packet rates differ by no more than this share, the channel is not simulated again."""


class Mismatch(NamedTuple):
    """A mismatch of assumption and run: the link whose delivery was most wrong, and the cause."""

    cause: Literal["mean rate", "surge", "mean distance", "wide gap"]
    edge: Edge
    observed: float
    """What the run had: the senders' mean packets a second, or the link's distance in metres."""
    delivery: float | None
    """The share of packets that would then arrive. None if the channel is too saturated to say."""
    time: int | None = None
    """For a "surge" (a peak in the packet rate), the second in which it was greatest."""


def mismatches(usage: RadioUsage) -> list[Mismatch]:
    """Where the assumptions failed: at most one entry for the load, and one for the distances."""
    if not usage.duration:
        return []
    road = usage.road
    firsts = (
        next(_load_mismatches(road, usage), None),
        next(_distance_mismatches(road, usage), None),
    )
    return [mismatch for mismatch in firsts if mismatch]


def optimistic_mismatches(usage: RadioUsage) -> list[Mismatch]:
    """The first mismatch of the load, and of the distances, at which the law loses too few."""
    if not usage.duration:
        return []
    road = usage.road

    def is_optimistic(mismatch: Mismatch) -> bool:
        return mismatch.delivery is None or mismatch.delivery < road.delivery(mismatch.edge)

    kinds = _load_mismatches(road, usage), _distance_mismatches(road, usage)
    firsts = (next(filter(is_optimistic, kind), None) for kind in kinds)
    return [mismatch for mismatch in firsts if mismatch]


def mismatches_of_mean_load(road: Road, rates: Floats, seconds: float) -> Iterator[Mismatch]:
    """The mismatch, if any, at each vehicle's mean packets a second in a run of `seconds`."""
    mean = _at_rates(road, rates, seconds)
    if abs(mean.platoon_rate / road.platoon_rate - 1) > RATE_TOLERANCE:
        edge, delivery, error = _largest_difference(road, mean)
        if error > MEAN_DELIVERY_TOLERANCE:
            yield Mismatch("mean rate", edge, mean.platoon_rate, delivery)


def _load_mismatches(road: Road, usage: RadioUsage) -> Iterator[Mismatch]:
    """Mismatches at the run's mean packet rates, and at those of its busiest second.

    With `rate = "same"`, the other cars follow the platoon's mean rate, and not its surges.
    """
    yield from mismatches_of_mean_load(road, usage.rates, usage.duration)
    second, surge = usage.busiest_second
    steady = road.keys.model_copy(update={"rate": road.other_rate})
    surging = replace(_at_rates(road, surge, 1.0), keys=steady)
    if surging.platoon_rate > (1 + RATE_TOLERANCE) * road.platoon_rate:
        edge, delivery, error = _largest_difference(road, surging)
        if error > WORST_DELIVERY_TOLERANCE:
            yield Mismatch("surge", edge, surging.platoon_rate, delivery, second)


def _at_rates(road: Road, rates: Floats, seconds: float) -> Road:
    """The road at the rates seen over `seconds`. A difference of one packet is ignored."""
    observed = {n: max(float(rates[n]), 1e-6) for n in road.rates}
    agree = {n: rate for n, rate in road.rates.items() if abs(observed[n] - rate) * seconds <= 1}
    return replace(road, rates=observed | agree)


def _largest_difference(road: Road, other: Road) -> tuple[Edge, float | None, float]:
    """The link whose delivery differs most on the other road, that delivery, and the difference."""
    try:
        edge = max(road.edges, key=lambda edge: abs(other.delivery(edge) - road.delivery(edge)))
    except SaturatedError:
        return road.edges[0], None, 1.0
    return edge, other.delivery(edge), abs(other.delivery(edge) - road.delivery(edge))


def _distance_mismatches(road: Road, usage: RadioUsage) -> Iterator[Mismatch]:
    assumed = np.array([road.delivery(edge) for edge in road.edges])

    def at(distances: Floats) -> Floats:
        return np.array(list(map(road.delivery, road.edges, distances.tolist())))

    max_distances, mean = at(usage.max_distances), at(usage.mean_distances)
    if (assumed - max_distances)[
        n := int((assumed - max_distances).argmax())
    ] > WORST_DELIVERY_TOLERANCE:
        yield Mismatch(
            "wide gap", road.edges[n], float(usage.max_distances[n]), float(max_distances[n])
        )
    if (mean - assumed)[n := int((mean - assumed).argmax())] > MEAN_DELIVERY_TOLERANCE:
        yield Mismatch(
            "mean distance", road.edges[n], float(usage.mean_distances[n]), float(mean[n])
        )
