"""Finds the certified headway that `platoon risk --target` shows beside the safe one.

The safe headway is the least that meets the target chance of a collision. Both set the same keys.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from math import ceil
from typing import Any

from orchestrator.certificate.certifier import Certifier
from orchestrator.certificate.headways import least_headway
from orchestrator.certificate.verdict import what_varies
from orchestrator.errors import InputError
from orchestrator.planning.links import DelayLawCache
from orchestrator.risks.sampler import EstimateSettings
from orchestrator.scenario.model import Scenario

STEPS_PER_SECOND = 1000
"""The certified headway is rounded up to thousandths of a second."""


class _Certifier(Certifier):
    def holds_for(self, changed: Scenario) -> bool:
        """Whether the changed scenario is certified, at least until a car reaches a limit."""
        with suppress(InputError):
            return self._for_scenario(changed)._is_proven
        return False


def compare_with_certificate(
    scenario: Scenario,
    settings: EstimateSettings,
    safe_headway: float | None,
    misses_target: Callable[[float], bool],
) -> dict[str, Any]:
    """The certified headway, and whether that or the safe one binds, as keys of risk.json.

    `misses_target` tells whether the chance at a headway is shown not to be below the target.
    """
    varies = what_varies(scenario)
    try:
        certifier = _Certifier(
            settings.apply_to(scenario) if varies else scenario,
            DelayLawCache(),
            runs_user_code=True,
        )
        certificate = certifier.certificate()
    except InputError:
        return {}

    @cache
    def holds(headway: float) -> bool:
        with suppress(InputError):
            return certifier.holds_for(replace(settings, headway=headway).apply_to(scenario))
        return False

    # The certificate's own figure is for every car at once. It is tried first, as it often holds.
    least = _rounded_up((certificate.until_limit or certificate).min_headway)
    is_least = least and holds(least) and not holds(least - 1 / STEPS_PER_SECOND)
    if not is_least and (certificate.covered or certificate.until_limit):
        least = _rounded_up(least_headway(holds, least or scenario.platoon.headway))
    if not least or not holds(least):
        return {}
    # A longer headway than the certified one may be unstable again.
    is_safe_certified = holds(safe_headway) if safe_headway else None
    binds = None
    if safe_headway and not varies:  # other runs may need a longer headway to be certified
        if least > safe_headway:
            binds = "string stability"
        elif least < safe_headway and is_safe_certified and misses_target(least):
            binds = "safety"
    return {
        "certified_headway": least,
        "certified_until_limit": certificate.until_limit is not None,
        "certified_at_safe_headway": is_safe_certified,
        "certificate_varies_with": varies,
        "binds": binds,
    }


def _rounded_up(headway: float | None) -> float | None:
    return headway and ceil(round(STEPS_PER_SECOND * headway, 6)) / STEPS_PER_SECOND
