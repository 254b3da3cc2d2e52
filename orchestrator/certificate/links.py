"""A string's pairs of cars with their links, grouped where they are the same."""

from dataclasses import dataclass, field, replace
from functools import cache

from orchestrator.certificate.answer import Scope, Signal
from orchestrator.certificate.models import Models, PairModel
from orchestrator.planning.channels import sender_channel
from orchestrator.planning.links import Laws
from orchestrator.planning.plan import road_of
from orchestrator.scenario.model import Scenario, every_vehicle, falls_back, senders
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.pair import CarPair
from orchestrator.theory.response import Response


@dataclass(frozen=True)
class LinkGroup:
    """How some followers hear of the u ahead of them."""

    channel: RadioChannel | None = None
    """None on an ideal link, and for a car that hears nothing."""
    hears: bool = True
    is_dynamic: bool = False
    followers: tuple[int, ...] = ()
    model: PairModel | None = None
    """None for like cars under the paper's law, which are judged in χ."""
    response: Response | None = field(default=None, compare=False)
    """The gains of sines, with any trigger waiting for its MATI."""

    @property
    def signal(self) -> Signal:
        """That in which these followers are judged."""
        return self.model.signal if self.model else "chi"

    @property
    def scope(self) -> Scope:
        """The inputs that an answer for them is about."""
        return self.model.scope if self.model else "every input"

    def in_general(self) -> "LinkGroup":
        """Without what ties it to its cars, as a key for what is kept of the tests in χ."""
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
        """That of periodic sending at the MATI, if the exact test can judge that on this link."""
        channel = self.channel
        if not channel or self.is_dynamic or channel.mode == "ideal-reset":
            return None
        return None if channel.adds_losses_to_replay else channel.period

    @property
    def is_exact(self) -> bool:
        """Whether the exact test is about this very link, and not only one like it."""
        return not self.channel or (self.channel.waits_for_mati and self.period is not None)


def links_of(scenario: Scenario, laws: Laws, speed: float | None = None) -> list[LinkGroup]:
    """Each kind of pair once, with all its followers. Laws are linearised about `speed`."""
    vehicles, sending, road = every_vehicle(scenario), senders(scenario), road_of(scenario, laws)

    @cache
    def channel_of(sender: int, receiver: int) -> RadioChannel | None:
        if sender not in sending or (receiver == 1 and vehicles[0].link.first == "ideal"):
            return None
        return sender_channel(sending[sender], scenario.tick, laws, road, sender, receiver - sender)

    models = Models(scenario, channel_of, scenario.leader.speed if speed is None else speed)
    groups: dict[object, tuple[LinkGroup, list[int]]] = {}
    for i, keys in enumerate(vehicles[1:], start=1):
        link, trigger = LinkGroup(hears=keys.hears != "nobody" and not falls_back(vehicles, i)), ""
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
