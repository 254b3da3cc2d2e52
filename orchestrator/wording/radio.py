"""Sentences on the 802.11p radio of a run or of a study's case, and warnings about its model.

The radio's law is the delay and loss that it gives each link. That is computed before the run, for
an assumed distance and load (docs/guide/radio.md). A `Mismatch` is a run's departure from them.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from network.units import Floats
from orchestrator.wording.common import Summary

if TYPE_CHECKING:
    from orchestrator.planning.radio.checks import Mismatch
    from orchestrator.planning.radio.road import Road
    from orchestrator.planning.radio.usage import RadioUsage


def radio_summary(road: "Road | None") -> dict[str, Any]:
    """The entry `radio` of a result's JSON, or nothing if the scenario has no radio."""
    return {"radio": road.summary} if road else {}


def radio_in_words(summary: Summary) -> Iterator[str]:
    """The radio's figures in words, for a run or a case that has the key `radio`."""
    if not (radio := summary.get("radio")):
        return
    nearest, farthest = (pick(radio["links"], key=lambda it: it["distance"]) for pick in (min, max))
    arrive = f"delivers {nearest['delivery']:.1%} of packets at {nearest['distance']:.0f} m"
    if farthest["distance"] >= nearest["distance"] + 1:
        arrive += f" and {farthest['delivery']:.1%} at {farthest['distance']:.0f} m"
    others = f"{radio['density']:g} other cars a km at {radio['rate']:.3g} Hz"
    said = (
        f"Radio: {'saturated, ' * radio['saturated']}busy {radio['busy_ratio']:.0%} of the time, "
        f"and by itself it {arrive}, after {1000 * radio['mean_delay']:.1f} ms on average. "
        f"That assumes {others if radio['density'] else 'no other cars'} and ours at "
        f"{radio['platoon_rate']:.3g} Hz, with independent phases."
    )
    if radio["dcc_state"]:
        said += (
            f" Congestion control ({radio['dcc_state']}) allows {1 / radio['dcc_interval']:g} Hz."
        )
    if "run" in radio:
        said += (
            f" These are the figures of run {radio['run']}. Each other run has its own "
            "channel model, which was not checked against its gaps and load."
        )
    yield said


def radio_warnings(usage: "RadioUsage") -> list[str]:
    """A warning for each way in which a run's distances or load differed from those assumed."""
    from orchestrator.planning.radio.checks import mismatches

    return [_on_mismatch(usage.road, mismatch) for mismatch in mismatches(usage)]


def optimism_warnings(usage: "RadioUsage") -> list[str]:
    """As `radio_warnings`, but only where fewer packets would arrive than the law delivers."""
    from orchestrator.planning.radio.checks import optimistic_mismatches

    return [_on_mismatch(usage.road, mismatch) for mismatch in optimistic_mismatches(usage)]


def load_warnings(road: "Road", rates: Floats, seconds: float) -> list[str]:
    """A warning if the mean packet rates of runs of `seconds` differ from those assumed."""
    from orchestrator.planning.radio.checks import mismatches_of_mean_load

    return [
        _on_mismatch(road, mismatch) for mismatch in mismatches_of_mean_load(road, rates, seconds)
    ]


def _on_mismatch(road: "Road", mismatch: "Mismatch") -> str:
    edge, observed = mismatch.edge, mismatch.observed
    pair, law = f"vehicle {edge.sender} to {edge.receiver}", road.delivery(edge)
    if mismatch.cause in ("wide gap", "mean distance"):
        how = "up to" if mismatch.cause == "wide gap" else "on average"
        what = "a wide gap" if mismatch.cause == "wide gap" else "the distance"
        return (
            f"The radio's law does not fit {what}: the link from {pair} was {how} {observed:.0f} m "
            f"long, where {mismatch.delivery:.1%} of packets arrive. It kept the {law:.1%} of "
            f"{road.distance(edge):.0f} m."
        )
    effect = "which saturates the channel"
    if mismatch.delivery is not None:
        effect = f"at which {mismatch.delivery:.1%} arrive from {pair}, and not {law:.1%}"
    assumed = f"{observed:.3g} packets a second for the {road.platoon_rate:.3g} assumed, {effect}"
    if mismatch.cause == "surge":
        return (
            f"The radio's law does not fit a surge: from t = {mismatch.time} s the cars sent "
            f"{assumed}. Raise trigger.miet, or try link.radio.platoon_rate = {observed:.3g}."
        )
    return (
        f"The radio's law does not fit the load: the cars sent {assumed}. Set "
        f"link.radio.platoon_rate = {observed:.3g}."
    )
