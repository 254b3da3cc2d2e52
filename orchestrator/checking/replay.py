"""`platoon check --replay`: gives a trigger the inputs that one vehicle had in a saved run.

The cars ahead send what the run's packet log says, so none of its own trigger code is run.
"""

from functools import partial

import numpy as np

from network.link import DELIVERED, FATES, Packet
from network.units import all_nanoseconds
from orchestrator.checking import trials
from orchestrator.checking.bench import Bench, CodeFault
from orchestrator.checking.observing import (
    ScriptedTrigger,
    TrialResult,
    observe,
    one_row_per_packet,
    scripted,
    truncated,
)
from orchestrator.checking.timers import check_timers
from orchestrator.checking.trials import Trial
from orchestrator.checking.trigger_comparison import describe_difference, first_difference
from orchestrator.errors import InputError
from orchestrator.planning.links import DelayLawCache
from orchestrator.planning.plan import make_plan, road_of
from orchestrator.runs.saved import SavedRun
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.topology import is_sender
from orchestrator.scenario.vehicles import every_vehicle


def check_replay(bench: Bench, saved: SavedRun, vehicle: int, trigger: TomlTables) -> None:
    """Check the timers of `trigger` in the place of one vehicle, and compare it with the log."""
    if vehicle < 0 or not is_sender(saved.scenario, vehicle) or len(saved.time) < 2:
        raise InputError(f"--vehicle: vehicle {vehicle} sent nothing in {saved.folder}.")
    if any(keys.is_user_code for keys in every_vehicle(saved.scenario)[1:]):
        raise InputError(f"--replay never runs saved code, and {saved.folder} has a controller's.")
    logged = load_scenario(saved.scenario, {} if saved.complete else {"duration": saved.time[-1]})
    without_code = trials.with_trigger_key(logged, "kind", "static")
    # Outside a replay, the cars ahead need their own triggers to give the same inputs.
    whole, planned = (trials.with_triggers(it, {vehicle: trigger}) for it in (logged, without_code))
    road = road_of(saved.scenario, DelayLawCache())  # which other triggers would load differently
    trial = Trial("replay", whole, (vehicle,), planned=make_plan(planned, road=road))

    log, plan = _logged_result(saved), truncated(trial.plan, vehicle, trial.plan.duration)
    ahead = [node.vehicle for node in plan.nodes[:vehicle] if node.radio]
    plan = scripted(plan, {sender: ScriptedTrigger(log.sends(sender)) for sender in ahead})
    result = bench.in_child(partial(observe, plan), trial, shown_by_run=True)
    if result.divergence:
        raise CodeFault(trial, result.divergence, None, shown_by_run=True)
    if not _arrivals(log, vehicle, plan.duration) <= _arrivals(result, vehicle, plan.duration):
        raise InputError(
            f"--replay: this installation draws other delays than those in {saved.folder}. "
            "Use the version of NumPy that made it, or run its scenario again."
        )
    check_timers(bench, trial, result.packets)
    # A run that ended early has not logged the packets that were still under way.
    until = plan.duration if saved.complete else max(log.sends(vehicle), default=0)
    note = "The trigger sends at exactly the ticks at which the saved run does."
    if found := first_difference(result, log, (vehicle,), until):
        note = "First difference: " + describe_difference(
            bench, trial, result, found, "the saved run"
        )
    bench.report.notes.append(note)


def _logged_result(saved: SavedRun) -> TrialResult:
    rows = one_row_per_packet(saved.packets)
    packets = np.asarray(Packet.array(len(rows)))
    packets["sender"], packets["value"] = rows["sender"], rows["value"]
    packets["fate"] = [FATES.index(fate) for fate in rows["fate"]]
    for name in ("sent", "arrived"):
        packets[name] = all_nanoseconds(np.nan_to_num(rows[name]))
    return TrialResult(packets, np.empty(0), [])


def _arrivals(result: TrialResult, before: int, until: int) -> set[tuple[int, int]]:
    """The sender and the arrival time of each packet delivered from a car ahead of `before`."""
    packets = result.packets[result.packets["sender"] < before]
    has_arrived = (packets["fate"] == DELIVERED) & (packets["arrived"] < until)
    return set(packets[has_arrived][["sender", "arrived"]].tolist())
