"""Computes the constants of the dynamic trigger for one sender, from its proof of stability."""

from math import ceil, inf

from nodes.triggers.rules.dynamic import DynamicDesign
from orchestrator.errors import InputError
from orchestrator.planning.channels import sender_channel
from orchestrator.planning.links import DelayLawCache
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.vehicles import vehicle_keys
from orchestrator.theory.pair import CarPair

_SHORT_MATI_NOTE = (
    "trigger.mati leaves the dynamic trigger few packets to save. Its proof needs no MATI, so set "
    "it to the longest silence that you want, such as 5."
)


def design_dynamic(scenario: Scenario, sender: int, laws: DelayLawCache) -> DynamicDesign:
    """The trigger's constants, assuming two linear cars like the receiver and independent delays.

    `certify` checks whether the scenario meets those assumptions. Raises InputError if no proof is
    found at the scenario's headway.
    """
    from orchestrator.theory import dynamic

    keys = vehicle_keys(scenario, sender)
    if keys.link.mode != "acknowledged":
        raise InputError(
            'trigger.kind: "dynamic" must know what the receiver has. Set link.mode = '
            '"acknowledged", or choose another trigger.'
        )
    channel = sender_channel(keys, scenario.tick, laws, road=None)
    pair = CarPair.of(vehicle_keys(scenario, sender + 1))
    if design := dynamic.design(pair, channel):
        if channel.mati < 2 * design.period and _SHORT_MATI_NOTE not in laws.notes:
            laws.notes.append(_SHORT_MATI_NOTE)
        return design
    least = dynamic.least_headway(pair, channel)
    advice = (
        "Choose"
        if least == inf
        else f"Set platoon.headway = {ceil(1000 * least) / 1000:g}, or choose"
    )
    raise InputError(
        'trigger.kind: "dynamic" rests on a proof of string stability, and there is none for the '
        f"link of vehicle {sender} at a headway of {pair.headway:g} s. {advice} another trigger."
    )
