"""Groups the followers of a string by kind of pair and link, so that each kind is tested once.

A model's `span` is the range of vehicles that a witness needs.
"""

from dataclasses import dataclass, field, replace
from functools import cache

from orchestrator.certificate import Scope, Signal
from orchestrator.certificate.models import Models, PairModel, uses_packets
from orchestrator.planning.channels import sender_channel
from orchestrator.planning.links import Laws
from orchestrator.planning.plan import road_of
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import senders
from orchestrator.scenario.vehicles import every_vehicle
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.pair import CarPair
from orchestrator.theory.response import Response


@dataclass(frozen=True)
class LinkGroup:
    """Followers that share one kind of car, of car ahead, and of link between the two."""

    channel: RadioChannel | None = None
    """None on an ideal link, and for a car that hears nothing."""
    hears: bool = True
    is_dynamic: bool = False
    """Whether the sender runs the dynamic trigger."""
    followers: tuple[int, ...] = ()
    model: PairModel | None = None
    """None for like cars under the paper's law, which are judged in χ."""
    response: Response | None = field(default=None, compare=False)
    """The frequency response, with any event trigger taken as periodic at its MATI."""

    @property
    def signal(self) -> Signal:
        """The signal in which these followers are judged."""
        return self.model.signal if self.model else "chi"

    @property
    def scope(self) -> Scope:
        """The leader inputs that the answer for these followers is about."""
        return self.model.scope if self.model else "every input"

    @property
    def is_user_code(self) -> bool:
        """Whether these followers run a controller of the user's."""
        return bool(self.model and self.model.is_user_code)

    def without_cars(self) -> "LinkGroup":
        """The link without its followers and their response, for use as a key of the cache."""
        return replace(self, followers=(), response=None)

    def with_mati(self, mati: float) -> "LinkGroup":
        """The same link, with another MATI if it has one."""
        return replace(self, channel=self.channel and self.channel.with_mati(mati))

    def periodic(self) -> "LinkGroup":
        """The same link, with a trigger that always waits for its MATI."""
        return replace(self, channel=self.channel and replace(self.channel, miet=self.channel.mati))

    @property
    def is_ideal(self) -> bool:
        """Whether the followers have the u ahead at every instant."""
        return self.hears and not self.channel

    @property
    def period(self) -> float | None:
        """The time between packets at the MATI, or None if the exact test cannot take this link."""
        channel = self.channel
        if not channel or self.is_dynamic or channel.mode == "ideal-reset":
            return None
        return None if channel.adds_losses_to_replay else channel.period

    @property
    def is_exact(self) -> bool:
        """Whether the exact test applies to the link as it is: periodic, or without packets."""
        return not self.channel or (self.channel.waits_for_mati and self.period is not None)


def links_of(scenario: Scenario, laws: Laws, speed: float | None = None) -> list[LinkGroup]:
    """The scenario's groups of followers. Nonlinear laws are linearised about `speed`, in m/s."""
    vehicles, sending, road = every_vehicle(scenario), senders(scenario), road_of(scenario, laws)

    @cache
    def channel_of(sender: int, receiver: int) -> RadioChannel | None:
        if sender not in sending or (receiver == 1 and vehicles[0].link.first == "ideal"):
            return None
        return sender_channel(sending[sender], scenario.tick, laws, road, sender, receiver - sender)

    models = Models(scenario, channel_of, scenario.leader.speed if speed is None else speed)
    groups: dict[object, tuple[LinkGroup, list[int]]] = {}
    for i, keys in enumerate(vehicles[1:], start=1):
        link, trigger = LinkGroup(hears=uses_packets(vehicles, i)), ""
        if link.hears and (channel := channel_of(i - 1, i)):
            link = LinkGroup(channel, is_dynamic=sending[i - 1].trigger.kind == "dynamic")
            trigger = repr(sending[i - 1].trigger)
            if not channel.loss_chain.delivery.any():
                link = LinkGroup(hears=False)
        kind: object = link, trigger, CarPair.of(keys)
        if model := models.of(i):
            link = replace(link, is_dynamic=False, model=model)
            is_shared = model.is_user_code or model.signal == "spacing error"
            kind = (model.is_user_code, model.signal, model.span) if is_shared else (link, trigger)
        first, followers = groups.get(kind, (link, []))
        followers.append(i)
        groups[kind] = replace(first, channel=first.channel or link.channel), followers
    return [
        replace(
            link,
            followers=tuple(followers),
            response=(link.model or models.in_acceleration(followers[0])).response,
        )
        for link, followers in groups.values()
    ]
