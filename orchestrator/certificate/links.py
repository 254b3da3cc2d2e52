"""A string's links, grouped where they are alike."""

from dataclasses import dataclass, replace

from orchestrator.planning.channels import sender_channel
from orchestrator.planning.links import Laws
from orchestrator.planning.plan import road_of
from orchestrator.scenario.model import Scenario, every_vehicle, senders
from orchestrator.theory.channel import RadioChannel


@dataclass(frozen=True)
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
        return None if channel.adds_losses_to_replay else channel.period

    @property
    def is_exact(self) -> bool:
        """Whether the exact test is about this very link, and not only one like it."""
        return not self.channel or (self.channel.waits_for_mati and self.period is not None)


def links_of(scenario: Scenario, laws: Laws) -> list[LinkGroup]:
    """Each kind of link once, with all the followers that have it."""
    sending, groups = senders(scenario), dict[tuple[LinkGroup, str], list[int]]()
    road = road_of(scenario, laws)
    for follower, keys in enumerate(every_vehicle(scenario)[1:], start=1):
        link, trigger = LinkGroup(hears=keys.controller == "cacc"), ""
        if link.hears and (sender := sending.get(follower - 1)):
            channel = sender_channel(sender, scenario.tick, laws, road, follower - 1)
            link = LinkGroup(channel, is_dynamic=sender.trigger.kind == "dynamic")
            trigger = repr(sender.trigger)
            if not channel.loss_chain.arrivals.any():
                link = LinkGroup(hears=False)
        groups.setdefault((link, trigger), []).append(follower)
    return [replace(link, followers=tuple(group)) for (link, _), group in groups.items()]
