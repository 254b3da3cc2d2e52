"""Simulates strings behind a sinusoidal leader input, for the pairs that are not judged in χ.

It builds the witness of a pair that the test by frequency found unstable. Where no test decides, as
for a user's controller, it searches for a sine that grows. trials.py does the same for like cars
under the paper's law. Frequencies `omega` are in rad/s, and lengths in seconds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import ceil, hypot, pi, sqrt
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from network.units import Floats, Records
from nodes.plan import window_ends
from orchestrator.certificate.coverage import LIMITS
from orchestrator.certificate.kinds import PairKind
from orchestrator.certificate.models import PairModel
from orchestrator.certificate.trials import STANDARD_ERRORS, TrialRun
from orchestrator.certificate.unjudged import self_excited_clause, too_few_in_row
from orchestrator.certificate.waves import LONGEST, MAX_STEPS, Wave
from orchestrator.certificate.witness import DEMAND, Witness
from orchestrator.engines.inline import start_inline
from orchestrator.growth import NEGLIGIBLE_SPACING_ERROR, ratios_to_car_ahead, spacing_gains
from orchestrator.planning.effects import idle_keys
from orchestrator.planning.judging import SHORTEST_GROUP, constant_spacing_groups
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.section import tables_of
from orchestrator.scenario.topology import can_send, senders
from orchestrator.scenario.vehicles import VehicleKeys, every_vehicle
from orchestrator.storage.cache import cached
from orchestrator.theory.response import Response
from orchestrator.theory.spacing import SpacingGroup

SEARCHED_HZ = np.geomspace(0.01, 2, 11)
"""The frequencies, in Hz, at which a user's controller is tried."""
_SWEPT_HZ, _SWEPT_LENGTH = (0.03, 0.06, 0.12, 0.24, 0.48), 200.0
"""The frequencies that are tried on a link with no fixed period, and a sine's least length."""
_SPEED_AMPLITUDES = 0.2, 4.0
"""The amplitudes of the leader's speed, in m/s: for small motions, and for large ones."""
_LARGEST_DEMAND = 2.0
_SEARCHED_CYCLES, _SHORTEST = 5, 30.0
_TRIALS, _LONGEST_TRIAL = 12, 400.0
_LEAST_EXCESS = 1e-3
"""A search takes a squared gain for growth only if it is above 1 by this."""
_LEADER_KEYS = "headway", "actuator_lag", "damping", "actuator_delay", "length"
"""The keys that a follower keeps when it becomes the leader of a witness."""


@dataclass(frozen=True)
class StringWitness(Witness):
    """A witness of several cars, without actuator limits. The first of them leads."""

    @property
    def witness_cars(self) -> range:
        """The scenario's vehicles that it has. A constant-spacing group ends at its worst car."""
        assert self.kind.model
        witness_cars, response = self.kind.model.witness_cars, self.kind.model.response
        if isinstance(response, SpacingGroup) and response.is_stable:
            return range(witness_cars.start, self.kind.followers[response.worst_member] + 1)
        return witness_cars

    def _tables(self) -> TomlTables:
        vehicles, witness_cars = every_vehicle(self.scenario), self.witness_cars
        sending = [keys for i, keys in senders(self.scenario).items() if i in witness_cars]
        shared = self._own_tables(sending[0] if sending else vehicles[0])
        comms = {name: shared[name] for name in ("trigger", "link")}
        cars = {}
        for n, keys in enumerate(vehicles[witness_cars.start : witness_cars.stop]):
            own = self._own_tables(keys)
            if n == 0:
                own = {key: it for key, it in own.items() if key in (*_LEADER_KEYS, *comms)}
                own["sends_packets"] = can_send(vehicles, witness_cars.start)
            cars[str(n)] = {key: it for key, it in own.items() if it != comms.get(key)}
            for key in "first", "radio":  # these are the whole string's
                cars[str(n)].get("link", {}).pop(key, None)
        first = "delayed" if witness_cars.start else vehicles[0].link.first
        tables = self._run_settings() | {
            "platoon": {"followers": len(witness_cars) - 1},
            "vehicle": cars,
        }
        if any(
            keys.hears != "nobody" for keys in vehicles[witness_cars.start + 1 : witness_cars.stop]
        ):
            tables |= comms | {"link": comms["link"] | {"first": first}}
        else:
            for car, name in product(cars.values(), comms):
                car.pop(name, None)
        return _without_idle_keys(tables)

    def _own_tables(self, keys: VehicleKeys) -> TomlTables:
        own = {key: it for key, it in tables_of(keys).items() if f"platoon.{key}" not in LIMITS}
        own = {key: it for key, it in own.items() if it != VehicleKeys.model_fields[key].default}
        if (trigger := keys.trigger).is_user_code and trigger.miet >= trigger.mati:
            own["trigger"] = {"kind": "periodic", "miet": trigger.miet, "mati": trigger.mati}
        return own

    def _tabulate_radio_delays(self, tables: TomlTables) -> dict[str, bytes]:
        return {}

    @cached_property
    def _plan(self) -> Plan:
        """The plan of a run. User code is not copied, as it is opened only when the run starts."""
        with TemporaryDirectory() as folder:
            (demand := Path(folder, DEMAND)).write_bytes(self._demand())
            tables = self._tables() | {"leader": self._leader(str(demand))}
            return make_plan(
                load_scenario(None, tables | {"log": {"interval": tables["duration"]}})
            )

    def metrics(self, run: int) -> Records:
        """Simulate this run, and return each car's metrics at its end."""
        plan = self._plan
        with start_inline(replace(plan, network=replace(plan.network, run=run))) as engine:
            for until in window_ends(plan.duration, min(plan.window, plan.longest_window)):
                engine.grant(until)
                metrics = engine.collect().metrics
        return metrics

    def by_follower(self, runs: range) -> Floats:
        """The squared gains by run and follower; 0 for a follower that is not judged."""
        gains = np.array([self.squared_gains(self.metrics(run)) for run in runs])
        return np.where(np.isnan(gains), 0.0, gains)

    def squared_gains(self, metrics: Records) -> Floats:
        """Each follower's squared gain, as a run computes it; NaN if it is not judged."""
        gains = ratios_to_car_ahead(metrics["acceleration_energy"])
        for group in constant_spacing_groups(self._plan.scenario):
            errors = np.maximum(metrics["max_spacing_error"][group], NEGLIGIBLE_SPACING_ERROR)
            gains[group[:-1]] = spacing_gains(errors, gains[group[:-1]]) ** 2
            gains[np.array(group[: SHORTEST_GROUP - 1]) - 1] = np.nan
        counts = np.isin(self.witness_cars[1:], self.kind.followers)
        counts &= ~metrics["is_self_excited"][1:].astype(bool)
        return np.where(counts, gains, np.nan)

    def why_unjudged(self, metrics: Records) -> str:
        """Why a run with these metrics leaves the kind's followers unjudged, if it does."""
        groups = constant_spacing_groups(self.scenario)
        for vehicle, car in zip(self.witness_cars, metrics, strict=True):
            if vehicle not in self.kind.followers:
                continue
            if car["is_self_excited"]:
                return self_excited_clause(vehicle)
            if any(vehicle in group and len(group) < SHORTEST_GROUP for group in groups):
                return too_few_in_row(vehicle)
        is_finite = np.isfinite(metrics["acceleration_energy"]).all()
        if not is_finite or np.isnan(self.squared_gains(metrics)).all():
            return f"behind a sine at {self.wave.omega / (2 * pi):.3g} Hz, no gain is defined"
        return ""


def _without_idle_keys(tables: TomlTables) -> TomlTables:
    """Drop the keys that a car's controller does not use, as a run would print a note on each."""
    idle = idle_keys(load_scenario(None, tables))

    def used(table: TomlTables, prefix: str) -> TomlTables:
        kept = {key: it for key, it in table.items() if f"{prefix}.{key}" not in idle}
        if "control" in kept and (control := used(kept.pop("control"), f"{prefix}.control")):
            kept["control"] = control
        return kept

    cars = {n: used(car, f"vehicle.{n}") for n, car in tables["vehicle"].items()}
    return tables | {"vehicle": cars}


def make_witness(scenario: Scenario, kind: PairKind, trial: TrialRun | None) -> Witness:
    """The witness of unstable followers. It gets a caveat if its own runs show no growth."""
    model = kind.model
    assert model
    if trial:
        return StringWitness(scenario, kind, [*_candidates(scenario, kind)][trial.candidate])
    if unstable := [loop for loop in model.loops if not loop.is_stable]:
        omega = unstable[0].peak.location
        wave = Wave(omega, min(20 / omega, _SHORTEST), amplitude=1e-3)
    else:
        assert model.response
        wave = _detuned(_near_peak(scenario, model, model.response), model.response)
    witness = StringWitness(scenario, kind, wave)
    if (gain := witness.by_follower(range(3)).mean(axis=0).max()) > 1 + 1e-8:
        return witness
    caveat = "A study of the witness may not show growth."
    return replace(witness, caveat=f"{caveat} Its mean squared gain is {gain:.7f} over 3 runs.")


def _near_peak(scenario: Scenario, model: PairModel, response: Response) -> Wave:
    """A small sine, so long that its spectrum lies in the peak of the gain."""
    (gain, omega), grid = response.peak, response.frequencies
    excess = response.gains(grid) - 1
    if excess[0] > 0.9 * (gain - 1):  # all slow sines grow, and a faster one needs a shorter run
        omega = float(grid[max(int(np.argmax(excess < 0.7 * (gain - 1))) - 1, 0)])
        return _wave(scenario, model, omega, min(8 * pi / omega, LONGEST), _SPEED_AMPLITUDES[1])
    outside = grid[excess < (gain - 1) / 2]
    length = max(12 * pi / omega, 16 / np.abs(outside - omega).min(initial=omega), _SHORTEST)
    length = min(length, LONGEST, MAX_STEPS * 0.01 / omega)
    speed_amplitude = _SPEED_AMPLITUDES[0] / min(gain, 100)
    if model.scope == "small inputs":
        speed_amplitude = min(speed_amplitude, scenario.leader.speed / 100) / 4
    return _wave(scenario, model, omega, length, speed_amplitude)


def _detuned(wave: Wave, response: Response) -> Wave:
    """Move the sine off any multiple of half the sampling rate, where its gain depends on phase.

    A sine that slips by one and a half cycles while it lasts has the mean gain of all phases.
    """
    if not (period := response.sampling_period):
        return wave
    nearest, detuning = round(wave.omega * period / pi) * pi / period, 3 * pi / wave.length
    is_synchronous = abs(wave.omega - nearest) < detuning < nearest
    return replace(wave, omega=nearest - detuning) if is_synchronous else wave


def _wave(
    scenario: Scenario, model: PairModel, omega: float, length: float, speed_amplitude: float
) -> Wave:
    leader = every_vehicle(scenario)[model.witness_cars.start]
    demand = speed_amplitude * hypot(omega, leader.damping) * hypot(1, omega * leader.headway)
    return Wave(omega, length, min(demand, _LARGEST_DEMAND))


def _candidates(scenario: Scenario, kind: PairKind) -> Iterator[Wave]:
    """The sines to try: a sweep, or the worst for periodic packets where that is known."""
    model = kind.model
    assert model
    if model.is_user_code:
        for speed_amplitude in _SPEED_AMPLITUDES:
            for frequency in SEARCHED_HZ.tolist():
                length = ceil(max(_SEARCHED_CYCLES / frequency, _SHORTEST))
                yield _wave(scenario, model, 2 * pi * frequency, length, speed_amplitude)
    elif model.needs_sweep:
        for frequency in _SWEPT_HZ:
            length = ceil(max(_SEARCHED_CYCLES / frequency, _SWEPT_LENGTH))
            yield _wave(scenario, model, 2 * pi * frequency, length, _SPEED_AMPLITUDES[1])
    elif model.response and model.response.grows:
        wave = _near_peak(scenario, model, model.response)
        length = min(wave.length, max(16 * pi / wave.omega, _SHORTEST), _LONGEST_TRIAL)
        wave = _detuned(replace(wave, length=length), model.response)
        yield wave
        yield replace(wave, amplitude=wave.amplitude / 30)  # small enough to stay below a threshold


def find_growth(scenario: Scenario, kind: PairKind) -> TrialRun | None:
    """A sine that grows in seeded runs under built-in laws, or None. The result is cached."""
    if not (waves := [*_candidates(scenario, kind)]):
        return None
    inputs = "sines", repr(StringWitness(scenario, kind, waves[0])._tables()), kind
    found = cached((inputs, scenario.leader.speed), lambda: search(scenario, kind)[0])
    return TrialRun(*found) if found else None


def search(scenario: Scenario, kind: PairKind) -> tuple[TrialRun | None, str]:
    """A sine that grows, or None; and a clause on why the runs could not judge, if they could not.

    One run of each candidate selects the worst, and runs with other seeds then test it.
    """
    assert kind.model
    tried, unjudged = [StringWitness(scenario, kind, it) for it in _candidates(scenario, kind)], ""
    for start in range(0, len(tried), len(SEARCHED_HZ)):  # the small motions first
        batch = [(it, it.metrics(1000)) for it in tried[start : start + len(SEARCHED_HZ)]]
        unjudged = unjudged or next(filter(None, (it.why_unjudged(run) for it, run in batch)), "")
        screened = np.array([it.squared_gains(run) for it, run in batch])
        screened[np.isnan(screened)] = 0.0
        chosen, follower = divmod(int(screened.argmax()), screened.shape[1])
        if screened.max() <= 1 + _LEAST_EXCESS:
            continue
        witness, vehicle = batch[chosen][0], kind.model.witness_cars[follower + 1]
        found = witness.by_follower(range(2))[:, follower]
        if (found != screened.max()).any():  # the runs differ, so more are needed
            found = np.append(found, witness.by_follower(range(2, _TRIALS))[:, follower])
        if np.isfinite(found).all():
            margin = STANDARD_ERRORS * found.std(ddof=1) / sqrt(len(found))
            if found.mean() - margin > 1 + _LEAST_EXCESS:
                gain = sqrt(found.mean())
                return TrialRun(start + chosen, len(found), gain, witness.wave.omega, vehicle), ""
        unjudged = unjudged or (
            f"a sine at {witness.wave.omega / (2 * pi):.3g} Hz grew at vehicle {vehicle} in one "
            f"run, but {len(found)} more did not establish that"
        )
    return None, unjudged
