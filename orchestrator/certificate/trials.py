"""Simulates two like cars under the paper's law, to build a witness or to search for growth.

If the exact test found a link unstable, trial runs choose the witness's length and check it. If no
test decided, they try the inputs that are most likely to grow. An "excess" is a run's squared gain
in χ, minus 1. sine_trials.py does the same for all other pairs.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, hypot, inf, sqrt
from typing import NamedTuple

import numpy as np

from network.delays import Constant
from network.units import Floats
from orchestrator.certificate.criteria import exact_test
from orchestrator.certificate.kinds import PairKind
from orchestrator.certificate.waves import GROWTH_KEPT, Wave, worst_wave
from orchestrator.certificate.witness import RUNS, Witness
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.vehicles import vehicle_keys
from orchestrator.storage.cache import cached
from orchestrator.theory.pair import CarPair

STANDARD_ERRORS = 6
"""A mean squared gain counts as growth only if it is this many standard errors above 1."""
_MAX_TRIALS, _MAX_EVENTS = 100, 1.5e7
"""Limits on the runs of a search, and on their events together, which take about two seconds."""
_MAX_RUNS = 10**6
_RESOLUTION = 2e-4
"""A study of random runs cannot tell a mean squared gain from 1 by less than this."""
_SPEED_AMPLITUDE, _LARGEST_DEMAND, _LEAST_DEMAND = 4.0, 0.5, 1e-4
_THRESHOLDS = {"send-on-delta": "delta", "static": "deadband"}
"""By kind of trigger, the key that holds the change of u below which it never sends early."""


class TrialRun(NamedTuple):
    """An input that grew: its index among the candidates, the runs, the gain, and ω in rad/s."""

    candidate: int
    runs: int
    gain: float
    omega: float
    vehicle: int = 0
    """The vehicle at which it grew, if the runs had more than one pair."""


def find_growth(scenario: Scenario, pair: CarPair, kind: PairKind) -> TrialRun | None:
    """For a built-in trigger that no test decides: an input that grows in seeded runs."""
    follower = kind.followers[0]
    keys = repr(vehicle_keys(scenario, follower - 1).trigger), scenario.leader.speed
    inputs = "trial", pair, kind.without_followers(), keys
    found = cached(inputs, lambda: _search(scenario, pair, kind))
    return TrialRun(*found) if found else None


def _search(scenario: Scenario, pair: CarPair, kind: PairKind) -> TrialRun | None:
    """Select a candidate input by a few runs, and then test it in runs with other seeds."""
    tried = [Witness(scenario, kind, wave) for wave in _candidates(scenario, pair, kind)]
    least = RUNS if _is_random(kind) else 2
    screened = {
        n: witness.excesses(range(1000, 1000 + min(3, least)))
        for n, witness in enumerate(tried)
        if _run_budget(witness) >= least
    }
    if not (promising := [n for n, found in screened.items() if found.max() > 0]):
        return None
    chosen = max(promising, key=lambda n: _rank(screened[n]))
    witness = tried[chosen]
    found, most = witness.excesses(range(least)), _run_budget(witness)
    while len(found) < (needed := _runs_needed(found.mean(), found.std(ddof=1))) <= most:
        found = np.append(found, witness.excesses(range(len(found), min(needed + 10, most))))
    if needed > len(found):
        return None
    return TrialRun(chosen, len(found), sqrt(1 + found.mean()), witness.wave.omega)


def _is_random(kind: PairKind) -> bool:
    return bool(kind.channel and (kind.channel.law.is_random or kind.channel.is_lossy))


def _run_budget(witness: Witness) -> int:
    """The most runs to make. It counts events, not time, so every machine gives the same answer."""
    events, length = float(len(witness.wave.steps()[0])), witness.wave.length
    if channel := witness.kind.channel:  # a tick costs a small part of what a packet does
        events += length / max(channel.miet, channel.mati / 20) + length / channel.tick / 100
    return min(_MAX_TRIALS, int(_MAX_EVENTS / events))


def make_witness(
    scenario: Scenario, pair: CarPair, kind: PairKind, trial: TrialRun | None
) -> Witness:
    """The witness of an unstable link. It gets a caveat if its own runs show no growth."""
    if trial:
        wave = list(_candidates(scenario, pair, kind))[trial.candidate]
        return _checked(Witness(scenario, kind, wave, max(RUNS, trial.runs)))
    if not (test := exact_test(pair, kind)):
        return _of_unstable_loop(scenario, pair, kind)
    wave = _drivable(worst_wave(test, kind.channel.mati if kind.channel else 0), pair)
    spread = Witness(scenario, kind, wave).excesses(range(12)).std(ddof=1)
    needed = _runs_needed(0.8 * GROWTH_KEPT * (test.peak_gain.value**2 - 1), spread)
    longer = wave.lengthened(needed / 4)  # so that a single run is all but sure to show it
    runs = max(RUNS, ceil(needed * wave.length / longer.length))
    return _checked(Witness(scenario, kind, longer, runs))


def _checked(witness: Witness) -> Witness:
    """The witness, with a caveat unless the first runs of its own study show growth."""
    is_random, channel = _is_random(witness.kind), witness.kind.channel
    runs = min(witness.runs, max(RUNS, _run_budget(witness))) if is_random else 1
    found = witness.excesses(range(runs))
    margin = (
        _RESOLUTION + STANDARD_ERRORS / 2 * found.std(ddof=1) / sqrt(runs) if is_random else 1e-8
    )
    if not found.mean() <= margin:  # a run that overflows has grown too
        return witness
    why = "the growth is too slight for runs of this length to tell from none"
    if channel and channel.bursts:
        why += ", or comes from bursts that few runs meet"
    return replace(
        witness,
        caveat=f"A study of the witness may not show growth: {why}. Its mean squared gain in χ "
        f"is {1 + found.mean():.7f} over {runs} run{'s' * (runs > 1)}.",
    )


def _of_unstable_loop(scenario: Scenario, pair: CarPair, kind: PairKind) -> Witness:
    omega = pair.frequencies[np.abs(pair.responses(pair.frequencies).sensor).argmax()]
    wave = Wave(omega, 10 / omega, amplitude=1e-3)
    if not kind.is_ideal or pair.loop.sensor_delay:
        return _checked(Witness(scenario, kind, wave))
    caveat = (
        "No leader input can show this instability: on an ideal link the follower copies the "
        "leader exactly, so nothing excites its loop. The witness starts it 1 cm out of place "
        "instead. Look at its spacing error."
    )
    return Witness(scenario, kind, wave, caveat=caveat, start_error=0.01)


def _rank(excesses: Floats) -> tuple[float, float]:
    """A sort key: the mean less three standard deviations, if positive; then the significance."""
    mean, spread = float(excesses.mean()), float(excesses.std(ddof=1))
    return max(mean - 3 * spread, 0), mean / (spread + 1e-12)


def _runs_needed(excess: float, spread: float) -> int:
    needed = (STANDARD_ERRORS * spread / excess) ** 2 if excess > 1e-8 else inf
    return ceil(min(needed, _MAX_RUNS))


def _candidates(scenario: Scenario, pair: CarPair, kind: PairKind) -> Iterator[Wave]:
    """The worst input of the most similar periodic link, and variants that trigger less."""
    assert kind.channel
    channel, trigger = kind.channel, vehicle_keys(scenario, kind.followers[0] - 1).trigger
    delays, weights = channel.law.atoms
    period = kind.period or channel.next_tick(float(np.maximum(delays, channel.mati) @ weights))
    law = Constant(0.0) if channel.mode == "ideal-reset" else channel.law
    periodic = replace(channel.broadcast_every(period), law=law)
    if not (test := exact_test(pair, PairKind(periodic))):
        return
    if kind.period and pair.headway > test.needed_headway.value:
        return  # no input is likely to grow
    wave = _drivable(worst_wave(test, channel.mati), pair)
    yield wave.plain()

    # u changes by no more than this between two packets that the MATI forces.
    change = min(2, 1.5 * wave.omega * channel.longest_interval)
    fixed = getattr(trigger, _THRESHOLDS.get(trigger.kind, ""), 0.0)
    if (amplitude := min(wave.amplitude, fixed / change)) >= _LEAST_DEMAND:
        yield replace(wave if kind.period else wave.plain(), amplitude=amplitude)
    if trigger.kind == "static" and (share := sqrt(trigger.sigma * trigger.rho)) > 0:
        wave = wave.plain().lengthened(4)
        offset = min(_LARGEST_DEMAND, _SPEED_AMPLITUDE * max(pair.loop.alpha, 2 / wave.length))
        yield replace(wave, offset=offset, amplitude=offset * min(0.5, 1.5 * share / change))


def _drivable(wave: Wave, pair: CarPair) -> Wave:
    """The wave at an amplitude that a real car could follow."""
    demand = _SPEED_AMPLITUDE * hypot(wave.omega, pair.loop.alpha)
    return replace(wave, amplitude=min(_LARGEST_DEMAND, demand))
