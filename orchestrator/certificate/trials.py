"""Trial runs, which size a witness, or find one where no test decides."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, hypot, sqrt

import numpy as np

from network.delays import Constant
from network.units import Floats
from orchestrator.certificate.links import LinkGroup
from orchestrator.certificate.sharp import exact_test
from orchestrator.certificate.waves import KEPT, Wave, worst_wave
from orchestrator.certificate.witness import RUNS, Witness
from orchestrator.scenario.model import Scenario, own_keys
from orchestrator.theory.pair import CarPair

SIGNIFICANT = 6
"""A mean squared gain counts as above 1 by this many standard errors."""
_MOST_TRIALS, _LONGEST_TRIAL = 100, 3000.0
_SPEED_SWING, _LARGEST_DEMAND, _LEAST_DEMAND = 4.0, 0.5, 1e-4
_THRESHOLDS = {"send-on-delta": "delta", "static": "deadband"}
"""By kind, the key that says which change of u never sets a packet off."""


def exact_witness(scenario: Scenario, pair: CarPair, link: LinkGroup) -> Witness:
    """For a link that the exact test refutes. Trial runs tell how long and how many it needs."""
    if not (test := exact_test(pair, link)):
        return _of_unstable_loop(scenario, pair, link)
    wave = _comfortable(worst_wave(test, link.channel.mati if link.channel else 0), scenario)
    spread = Witness(scenario, link, wave).excesses(range(12)).std(ddof=1)
    needed = _runs_needed(0.8 * KEPT * (test.peak_gain.value**2 - 1), spread)
    longer = wave.lengthened(needed / 4)  # so that a single run is all but sure to show it
    return Witness(scenario, link, longer, max(RUNS, ceil(needed * wave.length / longer.length)))


def _of_unstable_loop(scenario: Scenario, pair: CarPair, link: LinkGroup) -> Witness:
    omega = pair.frequencies[np.abs(pair.responses(pair.frequencies).sensor).argmax()]
    return Witness(scenario, link, Wave(omega, 10 / omega, amplitude=1e-3))


def search_witness(
    scenario: Scenario, pair: CarPair, link: LinkGroup
) -> tuple[Witness, float] | None:
    """For a built-in trigger that no test decides: a witness that runs bear out, and its gain.

    The runs that choose among the candidates are not those that judge the one chosen.
    """
    tried = [Witness(scenario, link, wave) for wave in _candidates(scenario, pair, link)]
    screened = [(witness.excesses(range(1000, 1003)), witness) for witness in tried]
    promising = [(found, witness) for found, witness in screened if found.max() > 0]
    if not promising:
        return None
    _, witness = max(promising, key=lambda it: _promise(it[0]))
    found = witness.excesses(range(RUNS))
    needed = _runs_needed(found.mean(), found.std(ddof=1))
    if RUNS < needed <= _MOST_TRIALS:
        found = np.append(found, witness.excesses(range(RUNS, _MOST_TRIALS)))
        needed = _runs_needed(found.mean(), found.std(ddof=1))
    if needed > len(found):
        return None
    return replace(witness, runs=len(found)), sqrt(1 + found.mean())


def _promise(excesses: Floats) -> tuple[float, float]:
    """The larger growth among those that are plain to see, and otherwise the surer."""
    mean, spread = float(excesses.mean()), float(excesses.std(ddof=1))
    return max(mean - 3 * spread, 0), mean / (spread + 1e-12)


def _runs_needed(excess: float, spread: float) -> float:
    return min((SIGNIFICANT * spread / excess) ** 2, 1e6) if excess > 1e-8 else 1e6


def _candidates(scenario: Scenario, pair: CarPair, link: LinkGroup) -> Iterator[Wave]:
    """From the periodic link that is most like this one, in forms that keep the trigger quiet."""
    assert link.channel
    channel, trigger = link.channel, own_keys(scenario, link.followers[0] - 1).trigger
    delays, weights = channel.law.atoms
    period = link.period or channel.next_tick(float(np.maximum(delays, channel.mati) @ weights))
    law = Constant(0.0) if channel.mode == "ideal-reset" else channel.law
    like = replace(channel, mode="broadcast", law=law, miet=period, mati=period)
    if not (test := exact_test(pair, LinkGroup(like))):
        return
    if link.period and pair.headway > test.needed_headway.value:
        return  # there is no input that promises to grow
    wave = _comfortable(worst_wave(test, channel.mati), scenario)
    if wave.length > _LONGEST_TRIAL:
        return
    yield wave.plain()

    # u changes by no more than this between two packets that the MATI forces.
    change = min(2, 1.5 * wave.omega * channel.longest_interval)
    fixed = getattr(trigger, _THRESHOLDS.get(trigger.kind, ""), 0.0)
    if (amplitude := min(wave.amplitude, fixed / change)) >= _LEAST_DEMAND:
        yield replace(wave if link.period else wave.plain(), amplitude=amplitude)
    if trigger.kind == "static" and (share := sqrt(trigger.sigma * trigger.rho)) > 0:
        wave = wave.plain().lengthened(4)
        offset = min(_LARGEST_DEMAND, _SPEED_SWING * max(_damping(scenario), 2 / wave.length))
        yield replace(wave, offset=offset, amplitude=offset * min(0.5, 1.5 * share / change))


def _comfortable(wave: Wave, scenario: Scenario) -> Wave:
    """At an amplitude that a car could drive."""
    gentle = _SPEED_SWING * hypot(wave.omega, _damping(scenario))
    return replace(wave, amplitude=min(_LARGEST_DEMAND, gentle))


def _damping(scenario: Scenario) -> float:
    return own_keys(scenario, 0).damping
