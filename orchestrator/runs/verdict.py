"""A run's verdict in words, from the figures in its summary. Collisions come first."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from network.frozen import frozen
from orchestrator.runs.gains import NO_BRAKING

Summary = Mapping[str, Any]
"""The contents of summary.json."""

REVERSING = -0.01
"""The speed, in m/s, below which a car drives backwards and does not just rock at a stop."""

BESIDE_A_CERTIFICATE = (
    "The certificate bounds the energy of χ on average over the network's chances. It does not "
    "bound one run, nor the true acceleration."
)


class Obstacle(Enum):
    """Why a string was not run on to rest."""

    REAL_TIME = "real time"
    DEVICE = "device"
    FAILURE = "failure"
    NEVER_SETTLES = "never settles"


class Statement(NamedTuple):
    """One sentence, in the two parts that a report sets apart."""

    headline: str
    detail: str

    def __str__(self) -> str:
        return f"{self.headline}: {self.detail}"


@frozen
class Verdict:
    """Whether a disturbance grew (None where that is not known), and what to say of it."""

    grew: bool | None
    growth: Statement
    collision: Statement | None

    def __str__(self) -> str:
        return " ".join(str(part) for part in (self.collision, self.growth) if part)


def judge(summary: Summary) -> Verdict:
    """The verdict of a run, also of one that an earlier release saved."""
    rest = summary.get("rest")
    collision = _collision(summary["collisions"], rest["collisions"] if rest else [])
    if not summary["complete"]:
        return Verdict(None, Statement("No verdict", "the run is incomplete."), collision)
    if rest is None:
        return Verdict(summary["grew"] or None, _saved_earlier(summary), collision)
    grew = [pair["grew"] for pair in rest["pairs"]]
    if any(grew):
        count = grew.count(True)
        share = f"{count} of {len(grew)} pairs {'has' if count == 1 else 'have'}"
        detail = f"{share} a gain above 1, and {_largest(summary, grew=True)}"
        return Verdict(True, Statement("The disturbance grew down the string", detail), collision)
    # A car that moves of itself behind a steady one is where a disturbance begins.
    in_doubt = [pair for pair in rest["pairs"] if pair["grew"] is None and not _is_source(pair)]
    if in_doubt and not rest["settled"]:
        return Verdict(None, Statement("Undecided", _why_unsettled(rest)), collision)
    largest = _largest(summary, grew=False)
    if in_doubt or (not largest and any(map(_is_source, rest["pairs"]))):
        others = f" Of the other pairs' gains none is above 1, and {largest}" if largest else ""
        motions = {pair["vehicle"]: pair["own_motion"] for pair in in_doubt or rest["pairs"]}
        detail = own_motion_hides(motions)
        return Verdict(None, Statement("Undecided", detail + others), collision)
    if not largest:
        detail = "the leader kept its speed throughout."
        return Verdict(None, Statement("There was no disturbance to grow", detail), collision)
    all_decide = all(pair["alike"] and not pair["own_motion"] for pair in rest["pairs"])
    gain = "pair gain" if all_decide else "gain that decides"
    detail = f"no {gain} is above 1, and {largest}"
    return Verdict(False, Statement("The disturbance did not grow", detail), collision)


def _is_source(pair: Summary) -> bool:
    return bool(pair["own_motion"]) and pair["acceleration_gain"] is None


def _collision(logged: Sequence[Summary], later: Sequence[Summary]) -> Statement | None:
    if not (collisions := [*logged, *later]):
        return None
    (ahead, behind), others = collisions[0]["pair"], len(collisions) - 1
    detail = f"vehicle {behind} hit vehicle {ahead} at t = {collisions[0]['time']:.3f} s"
    if not logged:
        detail += ", after the end of the log"
    if others:
        detail += f", and {others} more {'pair' if others == 1 else 'pairs'} collided"
    return Statement("Cars collided", f"{detail}.")


def _largest(summary: Summary, grew: bool) -> str:
    """Of the gains that decide, among the pairs with this outcome; empty if none is defined."""
    gains = []
    for pair in summary["rest"]["pairs"]:
        if pair["grew"] is grew:
            vehicle = pair["vehicle"]
            gains.append((pair["acceleration_gain"], "acceleration", vehicle))
            if pair["alike"]:
                both = pair["gain"], summary["vehicles"][vehicle]["gain"]
                gains += [(gain, "χ", vehicle) for gain in both]
    if not (gains := [entry for entry in gains if entry[0] is not None]):
        return ""
    gain, measure, vehicle = max(gains)
    digits = 4 if abs(gain - 1) >= 1e-4 else 9
    where = f"in {measure} from vehicle {vehicle - 1} to {vehicle}"
    said = f"the largest is {gain:.{digits}f}, {where}."
    unlike = [pair["vehicle"] for pair in summary["rest"]["pairs"] if not pair["alike"]]
    without_chi = [row["vehicle"] for row in summary["vehicles"] if row["chi_energy"] is None]
    return " ".join([said, *why_acceleration_decides(unlike, without_chi)])


def _named(vehicles: Sequence[int]) -> str:
    numbers = ", ".join(map(str, vehicles[:8])) + (", …" if len(vehicles) > 8 else "")
    return f"{'vehicle' if len(vehicles) == 1 else 'vehicles'} {numbers}"


def why_acceleration_decides(unlike: Sequence[int], without_chi: Sequence[int]) -> Iterator[str]:
    """For the vehicles that are unlike the car ahead, and those under another law than CACC."""
    if without_chi:
        yield f"Acceleration alone decides at {_named(without_chi)}: only the paper's law has a χ."
    if unlike := [vehicle for vehicle in unlike if vehicle not in without_chi]:
        decides = f"acceleration alone decides at {_named(unlike)}"
        yield f"χ is not comparable between unlike cars, so {decides}."


def own_motion_hides(motions: Mapping[int, str | None]) -> str:
    """What the gains of these vehicles, by their `own_motion`, cannot show."""
    causes = {"noise": "sensor noise", "start": "an uneven start"}
    cause = " and ".join(words for key, words in causes.items() if key in motions.values())
    vehicles = [vehicle for vehicle, motion in motions.items() if motion]
    return (
        f"the gain at {_named(vehicles)} also counts motion from {cause}, so it cannot show "
        "that a disturbance grew."
    )


def _why_unsettled(rest: Summary) -> str:
    unsettled = f"the string had not settled by t = {rest['time']:g} s"
    obstacle = Obstacle(rest["obstacle"])
    if obstacle is Obstacle.FAILURE:
        return f"{unsettled}, and running it on failed: {rest['error']}"
    if obstacle is Obstacle.NEVER_SETTLES:
        return f"{unsettled}, long after the leader began to hold its speed."
    kind = "in real time" if obstacle is Obstacle.REAL_TIME else "with a device"
    advice = f"It needs about {rest['settling_time']:.0f} s behind a leader at a steady speed"
    if rest["settled_by"]:
        advice += f": set duration = {rest['settled_by']}"
    return f"{unsettled}, and a run {kind} cannot go on after its end. {advice}."


def _saved_earlier(summary: Summary) -> Statement:
    if summary["grew"]:
        headline, found = "The disturbance grew in χ", "a pair's gain over the run is above 1"
    else:
        headline, found = "Undecided", "no χ gain over the run is above 1"
    return Statement(
        headline,
        f"{found}. The release that saved this run neither measured acceleration nor ran on to "
        "rest: run the folder again for a full verdict.",
    )


def remarks(summary: Summary) -> Iterator[str]:
    """What a reader of the verdict must also know."""
    speeds = [vehicle.get("min_speed") or 0 for vehicle in summary["vehicles"]]
    if count := sum(speed < REVERSING for speed in speeds):
        yield reversing(f"{count} of {len(speeds)} vehicles", min(speeds))
    if rest := summary.get("rest"):
        yield from _of_rest(rest, summary["duration"])
        own = {p["vehicle"]: p["own_motion"] for p in rest["pairs"] if p["own_motion"]}
        if own and summary["grew"] is not None:
            yield beside_own_motion(own)
    if summary.get("grew") and summary.get("certificate", {}).get("certified"):
        yield BESIDE_A_CERTIFICATE
    for device in summary.get("devices", ()):
        named = f"{device['identity']}, " if device.get("identity") else ""
        yield (
            f"Vehicle {device['vehicle']}'s trigger ran on {named}the device on {device['port']}. "
            f"Frames sent again: {device.get('retries') or 0}."
        )
    early, late = (
        sum(vehicle[key] for vehicle in summary["vehicles"])
        for key in ("miet_enforced", "mati_enforced")
    )
    if early or late:
        yield (
            f"The guard overruled the trigger code: it held back {early} packets for the MIET, "
            f"and forced {late} for the MATI."
        )
    if pace := summary.get("realtime"):
        late_ms = (f"{name} {1000 * time:.1f}" for name, time in pace["lateness"].items())
        yield (
            f"Real time: {pace['missed']} of {pace['windows']} windows missed their deadline. "
            f"Lateness in ms: {', '.join(late_ms)}."
        )


def beside_own_motion(motions: Mapping[int, str | None]) -> str:
    """The remark beside a verdict that was reached although some cars move of themselves."""
    noise = " With noise, a gain below 1 still shows that none did." * ("noise" in motions.values())
    return f"Note that {own_motion_hides(motions)}{noise}"


def reversing(who: str, min_speed: float) -> str:
    """The remark on cars that drove backwards."""
    return (
        f"Reversing: {who} drove backwards, at up to {-min_speed:.3g} m/s. For cars that stay "
        "stopped, set platoon.no_reversing = true."
    )


def _of_rest(rest: Summary, duration: float) -> Iterator[str]:
    leader, *followers = rest["peak_decelerations"]
    if rest["settled"] and max(leader, *followers) > NO_BRAKING:
        hardest = max(followers)
        said = f"Peak braking: {leader:.2f} m/s² in the leader, {followers[-1]:.2f} in the last car"
        if hardest > max(leader, followers[-1]) + 0.005:
            said += f", and at most {hardest:.2f}, in vehicle {followers.index(hardest) + 1}"
        yield f"{said}."
    if rest["error"] and any(pair["grew"] for pair in rest["pairs"]):
        yield f"Running on after the end of the log failed: {rest['error']}"
    if rest["settled"] and rest["time"] > duration:
        yield (
            f"From the end of the log at {duration:g} s, the leader held its speed and the string "
            f"ran on until it settled, at {rest['time']:g} s. The verdict counts that too."
        )
