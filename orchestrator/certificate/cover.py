"""What the theory does not cover."""

from collections.abc import Iterator

from network.delays import DelayLaw, Measured
from orchestrator.scenario.model import VehicleKeys
from orchestrator.scenario.platoon import Vehicle


def gaps_in_cover(
    vehicles: list[VehicleKeys], senders: list[VehicleKeys], law: DelayLaw
) -> Iterator[str]:
    """Each is the object of "The theory leaves out ..."."""
    links = [sender.link for sender in senders]
    if any(link.mode == "broadcast" for link in links):
        yield "broadcast links"
    if any(link.loss > 0 for link in links):
        yield "packet loss"
    if any(link.burst for link in links):
        yield "burst loss"
    if any(link.outages for link in links):
        yield "outages"
    if isinstance(law, Measured) and law.lost:
        yield "the packet loss in the delay log (link.delay.losses)"
    if isinstance(law, Measured) and law.replay:
        yield "the correlated delays of a log replayed in order"
    if any((link.mode, link.delay) != (links[0].mode, links[0].delay) for link in links):
        yield "links that differ from each other"
    if any(sender.trigger.is_user_code and not sender.trigger.guard for sender in senders):
        yield "unguarded trigger code, which may miss its MATI"
    if any(v.max_acceleration or v.max_braking for v in vehicles):
        yield "actuator limits"
    if any(v.no_reversing for v in vehicles):
        yield "the rule of no reversing"
    if any(v.controller == "acc" for v in vehicles[1:]):
        yield "plain ACC"
    if any(v.fallback_after for v in vehicles[1:]):
        yield "the fallback to ACC"
    if unlike := [k for k in Vehicle.model_fields if len({getattr(v, k) for v in vehicles}) > 1]:
        yield f"unlike vehicles ({', '.join(unlike)})"
