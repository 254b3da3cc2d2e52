"""The [require] table: the requirements that a run, or every run of a study, must meet."""

from typing import Annotated

from pydantic import Field

from orchestrator.scenario.section import Section

Limit = Annotated[float | None, Field(ge=0, le=1e6)]


class RequireKeys(Section):
    """Limits in SI units. Each applies to every follower, and `max_packet_rate` to every sender."""

    no_collision: bool = False
    no_growth: bool = False
    min_gap: Limit = None
    min_time_gap: Limit = None
    min_time_to_collision: Limit = None
    max_spacing_error: Limit = None
    max_deceleration: Limit = None
    max_jerk: Limit = None
    max_packet_rate: Limit = None

    @property
    def limits(self) -> dict[str, float]:
        """The limits that are set, by key."""
        return {key: value for key, value in self if isinstance(value, float)}
