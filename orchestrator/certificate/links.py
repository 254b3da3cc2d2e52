"""A string's links, grouped where they are alike, and which tests apply to each."""

from dataclasses import replace

from network.frozen import frozen
from network.units import SECOND
from nodes.triggers.rules.dynamic import DynamicDesign
from orchestrator.certificate.cover import Gap
from orchestrator.planning.channels import channel_of
from orchestrator.planning.links import Laws
from orchestrator.planning.triggers import timers
from orchestrator.scenario.model import Scenario, VehicleKeys, every_vehicle, senders
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.pair import CarPair

_MAKE_PERIODIC = 'trigger.kind = "periodic"'


@frozen
class LinkGroup:
    """How some followers hear of the u ahead of them."""

    channel: RadioChannel | None = None
    """None on an ideal link, and for a car that hears nothing."""
    hears: bool = True
    is_dynamic: bool = False
    followers: tuple[int, ...] = ()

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
        adds_losses = channel.is_replayed and (channel.loss > 0 or channel.bursts)
        return None if adds_losses else channel.period

    @property
    def is_exact(self) -> bool:
        """Whether the exact test is about this very link, and not only one like it."""
        return not self.channel or (self.channel.waits_for_mati and self.period is not None)

    def dynamic_design(self, pair: CarPair) -> DynamicDesign | None:
        """That of a dynamic trigger, if the link has one and it is proven."""
        if not self.channel or not self.is_dynamic or self.gap(pair):
            return None
        from orchestrator.theory.dynamic import design

        return design(pair, self.channel)

    def gap(self, pair: CarPair) -> Gap | None:
        """What keeps every test from this link, if anything does."""
        channel = self.channel
        if self.is_exact or not channel:
            return None
        regular = [] if channel.waits_for_mati and not self.is_dynamic else [_MAKE_PERIODIC]
        if channel.period is None or channel.mode == "ideal-reset":
            regular.append('link.mode = "broadcast"')
        remedy = " and ".join(regular)
        if self.is_dynamic and channel.mode != "acknowledged":
            what = "the dynamic trigger without acknowledged packets"
            return Gap("link.mode", what, 'link.mode = "acknowledged"')
        if channel.is_replayed and (channel.loss > 0 or channel.bursts):
            what = "losses on top of a log that is replayed in order"
            return Gap("link.delay.replay", what, "link.delay.replay = false")
        if pair.has_delays:
            what = "an actuator or sensor delay, unless real packets leave at a fixed period"
            return Gap("trigger.kind", what, remedy)
        if channel.is_replayed:
            what = "a log replayed in order, unless real packets leave at a fixed period"
            return Gap("link.delay.replay", what, f"{remedy}, or link.delay.replay = false")
        if not channel.has_one_in_flight:
            if (miet := channel.next_tick(channel.law.longest)) <= channel.mati:
                remedy = f"trigger.miet = {miet:.9g}, or {remedy}"
            what = "a broadcast trigger that may send while a packet is still in flight"
            return Gap("trigger.miet", what, remedy)
        return None


def sender_channel(sender: VehicleKeys, tick: float, laws: Laws) -> RadioChannel:
    """The periodic trigger is one whose MIET is its MATI."""
    miet, mati = (timer / SECOND for timer in timers(sender.trigger, tick))
    return channel_of(
        sender.link, laws, tick, mati if sender.trigger.kind == "periodic" else miet, mati
    )


def links_of(scenario: Scenario, laws: Laws) -> list[LinkGroup]:
    """Each kind of link once, with all the followers that have it."""
    sending, groups = senders(scenario), dict[tuple[LinkGroup, str], list[int]]()
    for follower, keys in enumerate(every_vehicle(scenario)[1:], start=1):
        link, trigger = LinkGroup(hears=keys.controller == "cacc"), ""
        if link.hears and (sender := sending.get(follower - 1)):
            channel = sender_channel(sender, scenario.tick, laws)
            link = LinkGroup(channel, is_dynamic=sender.trigger.kind == "dynamic")
            trigger = repr(sender.trigger)
            if not channel.fading.arrivals.any():
                link = LinkGroup(hears=False)
        groups.setdefault((link, trigger), []).append(follower)
    return [replace(link, followers=tuple(group)) for (link, _), group in groups.items()]
