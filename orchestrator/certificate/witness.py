"""Builds, runs and writes a witness: a small scenario whose leader input grows down the string."""

import tomllib
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomli_w

from network.loss import Bursts
from network.units import Floats
from orchestrator.certificate.coverage import LIMITS
from orchestrator.certificate.kinds import PairKind
from orchestrator.certificate.waves import Wave
from orchestrator.engines.inline import Platoon
from orchestrator.errors import InputError
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.scenario.files import SCENARIO_FILE, FileBundle, bundle, unpack
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.objects.distributions import LAW_HEADER
from orchestrator.scenario.section import tables_of
from orchestrator.scenario.vehicles import vehicle_keys
from orchestrator.storage.folders import check_target, writing
from orchestrator.theory.channel import RadioChannel

DEMAND, DELAYS = "demand.csv", "delays.csv"
RUNS = 20
"""The least number of runs in a witness's study."""
_SETTLING = 40
"""The seconds that a witness runs on after its leader's input has ended."""
_HEADER = "# A leader input that grows on this link"


@dataclass(frozen=True)
class Witness:
    """The kind's first follower and the car ahead of it, without actuator limits, behind `wave`."""

    scenario: Scenario
    kind: PairKind
    wave: Wave
    runs: int = RUNS
    caveat: str | None = None
    """Why a study of it may not show the growth, if that is so."""
    start_error: float = 0.0
    """The follower's initial gap error in metres, for a loop that no leader input excites."""

    def files(self) -> FileBundle:
        """The scenario, its leader's demand, and any other file that it needs."""
        files = bundle(load_scenario(None, self._tables()))
        tables = tomllib.loads(files[SCENARIO_FILE].decode()) | {"leader": self._leader(DEMAND)}
        files |= self._tabulate_radio_delays(tables)
        signal = "χ" if self.kind.signal == "chi" else self.kind.signal
        advice = self.caveat or f"`platoon study` on this file shows it in the gain of {signal}."
        return files | {
            SCENARIO_FILE: f"{_HEADER}. {advice}\n\n{tomli_w.dumps(tables)}".encode(),
            DEMAND: self._demand(),
        }

    def _demand(self) -> bytes:
        time, demand = self.wave.steps()
        rows = "".join(map("{:.9f},{:.9g}\n".format, time.tolist(), demand.tolist()))
        return f"time (s),demand (m/s2)\n{rows}".encode()

    def _leader(self, trace: str) -> TomlTables:
        # The trace is the demand itself, constant between samples, and not checked for sense.
        leader = {"speed": self.scenario.leader.speed, "trace": trace, "unit": "m/s2"}
        return leader | {"acceleration_column": 2, "commanded": True, "held": True, "trust": True}

    def _tabulate_radio_delays(self, tables: TomlTables) -> FileBundle:
        """Name a radio's delays in `tables` as a tabulated law, and return its file."""
        if not ((channel := self.kind.channel) and self.scenario.link.radio):
            return {}
        tables["link"]["delay"] = {"law": "tabulated", "file": DELAYS}
        # The corners are the probabilities at which the quantile function has a kink or a jump.
        chances = channel.law.corners
        points = zip(channel.law.quantile(chances).tolist(), chances.tolist(), strict=True)
        return {DELAYS: "".join([f"{LAW_HEADER}\n", *(f"{d},{p}\n" for d, p in points)]).encode()}

    def write(self, folder: Path, force: bool) -> Path:
        """Write the files, and return the scenario's path. `force` replaces only a witness."""
        files, earlier = self.files(), folder / SCENARIO_FILE
        if earlier.is_file() and not earlier.read_bytes().startswith(_HEADER.encode()):
            raise InputError(f"{earlier} exists, and is not a witness. Choose another folder.")
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            check_target(folder / name, force and earlier.exists())
        for name, content in files.items():
            with writing(folder / name) as partial:
                partial.write_bytes(content)
        return folder / SCENARIO_FILE

    def _run_settings(self) -> TomlTables:
        duration = ceil(self.wave.length + _SETTLING)
        return {
            "tick": self.scenario.tick,
            "duration": duration,
            "log": {"interval": max(0.01, duration // 1000 / 100)},
            "study": {"runs": self.runs},
        }

    def _tables(self) -> TomlTables:
        follower = self.kind.followers[0]
        platoon = tables_of(vehicle_keys(self.scenario, follower))
        for key in ("trigger", "link", "sends_packets", *LIMITS):
            platoon.pop(key.removeprefix("platoon."), None)
        if not self.kind.hears:  # this includes a link that loses every packet
            platoon["controller"] = "acc"
        tables = self._run_settings() | {"platoon": platoon | {"followers": 1}}
        if self.start_error:
            tables["vehicle"] = {"1": {"initial_gap_error": self.start_error}}
        if not self.kind.channel:
            return tables
        sender = vehicle_keys(self.scenario, follower - 1)
        trigger = tables_of(sender.trigger)
        if sender.trigger.is_user_code:  # its MIET equals its MATI, so it is periodic
            trigger = {"kind": "periodic", "miet": trigger["miet"], "mati": trigger["mati"]}
        link = tables_of(sender.link) | {"first": "delayed"}
        if link.pop("radio", None):
            trigger, link = _without_radio(trigger, link, self.kind.channel)
        return tables | {"trigger": trigger, "link": link}

    @cached_property
    def _plan(self) -> Plan:
        with TemporaryDirectory() as folder:
            unpack(self.files(), Path(folder))
            scenario = load_scenario(folder)
            return make_plan(load_scenario(scenario, {"log.interval": scenario.duration}))

    def excesses(self, runs: range) -> Floats:
        """Simulate these runs of the witness, and return each one's squared gain in χ, minus 1."""
        return squared_gains(self._plan, runs) - 1


def _without_radio(
    trigger: TomlTables, link: TomlTables, channel: RadioChannel
) -> tuple[TomlTables, TomlTables]:
    """The timers and the losses as plain keys, since two cars would load a radio differently."""
    trigger = trigger | {"miet": channel.miet, "mati": channel.mati}
    if channel.waits_for_mati:
        trigger["kind"] = "periodic"
    if isinstance(channel.bursts, Bursts):
        link = link | {"burst": link["burst"] | {"loss": channel.bursts.loss}}
    return trigger, link | {"loss": channel.loss}


def squared_gains(plan: Plan, runs: range) -> Floats:
    """The squared gain in χ from the leader to the first follower, in each of these runs."""
    found = []
    for run in runs:
        *_, last = Platoon(plan.nodes, replace(plan.network, run=run)).windows(plan.longest_window)
        ahead, behind = last.metrics["chi_energy"][:2]
        found.append(behind / ahead)
    return np.array(found)
