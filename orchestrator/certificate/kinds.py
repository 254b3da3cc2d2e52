"""Groups the followers of a string by kind of pair and link, so that each kind is tested once."""

from dataclasses import dataclass, field, replace
from functools import cache

from orchestrator.certificate import Scope, Signal
from orchestrator.certificate.models import Models, PairModel, uses_packets
from orchestrator.planning.channels import sender_channel
from orchestrator.planning.links import DelayLawCache
from orchestrator.planning.plan import road_of
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import senders
from orchestrator.scenario.vehicles import every_vehicle
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.pair import CarPair
from orchestrator.theory.response import Response


@dataclass(frozen=True)
class PairKind:
    """Followers that share one kind of car, of car ahead, and of link between the two."""

    channel: RadioChannel | None = None
    """None on an ideal link, and for a car that hears nothing."""
    hears: bool = True
    is_dynamic: bool = False
    """Whether the sender runs the dynamic trigger."""
    followers: tuple[int, ...] = ()
    model: PairModel | None = None
    """The linear model of a pair that is not judged in χ."""
    response: Response | None = field(default=None, compare=False)
    """The frequency response, with any event trigger taken as periodic at its MATI."""

    @property
    def is_judged_in_chi(self) -> bool:
        """Whether these are like cars under the paper's law."""
        return self.model is None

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

    def without_followers(self) -> "PairKind":
        """This kind without its followers and their response, for use as a key of the cache."""
        return replace(self, followers=(), response=None)

    def with_mati(self, mati: float) -> "PairKind":
        """The same kind, with another MATI if it has one."""
        return replace(self, channel=self.channel and self.channel.with_mati(mati))

    def periodic(self) -> "PairKind":
        """The same kind, with a trigger that always waits for its MATI."""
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


def pair_kinds(
    scenario: Scenario, laws: DelayLawCache, speed: float | None = None
) -> list[PairKind]:
    """The scenario's kinds of pair. Nonlinear laws are linearised about `speed`, in m/s."""
    vehicles, sending, road = every_vehicle(scenario), senders(scenario), road_of(scenario, laws)

    @cache
    def channel_of(sender: int, receiver: int) -> RadioChannel | None:
        if sender not in sending or (receiver == 1 and vehicles[0].link.first == "ideal"):
            return None
        return sender_channel(sending[sender], scenario.tick, laws, road, sender, receiver - sender)

    models = Models(scenario, channel_of, scenario.leader.speed if speed is None else speed)
    kinds: dict[object, tuple[PairKind, list[int]]] = {}
    for i, keys in enumerate(vehicles[1:], start=1):
        kind, trigger = PairKind(hears=uses_packets(vehicles, i)), ""
        if kind.hears and (channel := channel_of(i - 1, i)):
            kind = PairKind(channel, is_dynamic=sending[i - 1].trigger.kind == "dynamic")
            trigger = repr(sending[i - 1].trigger)
            if not channel.loss_chain.delivery.any():
                kind = PairKind(hears=False)
        key: object = kind, trigger, CarPair.of(keys)
        if model := models.of(i):
            kind = replace(kind, is_dynamic=False, model=model)
            is_shared = model.is_user_code or model.signal == "spacing error"
            key = (
                (model.is_user_code, model.signal, model.witness_cars)
                if is_shared
                else (kind, trigger)
            )
        first, followers = kinds.get(key, (kind, []))
        followers.append(i)
        kinds[key] = replace(first, channel=first.channel or kind.channel), followers
    return [
        replace(
            kind,
            followers=tuple(followers),
            response=(kind.model or models.in_acceleration(followers[0])).response,
        )
        for kind, followers in kinds.values()
    ]
