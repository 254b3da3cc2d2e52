"""The [script] table: fixed losses and delays of single packets, in place of random ones."""

import re
from typing import Annotated, Self

from pydantic import Field, model_validator

from orchestrator.scenario.section import BadKeyError, NumberPair, Section, Time

LAST_PACKET = 10**7


class ScriptKeys(Section):
    """The packets that are lost or delayed, by link: "2-3" is that from vehicle 2 to vehicle 3.

    Packets are numbered from 0. Any packet that is not listed arrives after its link's median
    delay. `shift` postpones the leader's input, in seconds.
    """

    shift: Time = 0.0
    lost: dict[str, list[Annotated[int, Field(ge=0, le=LAST_PACKET)]]] = Field(default_factory=dict)
    delays: dict[str, list[NumberPair]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, links in (("lost", self.lost), ("delays", self.delays)):
            for name in links:
                if not re.fullmatch(r"\d+-\d+", name):
                    raise BadKeyError(key, f'a link is named as in "2-3", and not as {name!r:.40}')
        for packet, delay in (pair for pairs in self.delays.values() for pair in pairs):
            if not (0 <= packet <= LAST_PACKET and packet == int(packet) and delay >= 0):
                raise BadKeyError("delays", "each must be [a packet's number, its delay in s]")
        return self
