"""The checks on the user's whole scenario: collisions, --max-rate, --max-gain and the radio."""

from collections.abc import Iterator
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from network.units import SECOND
from orchestrator.checking.bench import Bench, Finding
from orchestrator.checking.trials import Trial
from orchestrator.growth import ROUNDING, SIGNALS
from orchestrator.planning.radio.usage import measure_usage
from orchestrator.scenario.topology import has_device
from orchestrator.wording.radio import radio_warnings


def check_criteria(bench: Bench, trial: Trial) -> None:
    """Add a check for collisions, and one for each of --max-rate and --max-gain that was given."""
    max_rate, max_gain = bench.options.max_rate, bench.options.max_gain
    summary = bench.summarise(trial)
    # "rest" has the results up to rest, and `trial.vehicles` are the vehicles under test.
    if collisions := [*summary["collisions"], *summary["rest"]["collisions"]]:
        (ahead, behind), time = collisions[0]["pair"], collisions[0]["time"]
        detail = f"vehicle {behind} runs into vehicle {ahead} at t = {time:.2f} s."
        bench.add_failure(Finding("no collision", detail, trial, time, shown_by_run=True))
    else:
        least = min(vehicle["min_gap"] for vehicle in summary["vehicles"][1:])
        bench.add_pass("no collision", f"the least gap in your scenario is {least:.2f} m")
    if max_rate and not trial.vehicles:
        bench.add_skip("packet rate", "no vehicle sends packets")
    elif max_rate:
        rate, vehicle = max((summary["vehicles"][n]["packet_rate"], n) for n in trial.vehicles)
        detail = f"the highest is {rate:.2f} packets a second, from vehicle {vehicle}"
        detail += f"; the limit is {max_rate:g}"
        bench.add_result(rate <= max_rate, Finding("packet rate", detail, trial))
    if max_gain:
        gain, what = max(_gains(summary), default=(0.0, ""))
        detail = f"the largest is {gain:.4f}, {what}; the limit is {max_gain:g}"
        is_within = gain <= max_gain + ROUNDING
        if not what:
            bench.add_skip("gain", "the leader never disturbs the string")
        elif is_within and not summary["rest"]["settled"]:
            bench.add_skip("gain", f"the string has not come to rest. So far {detail}")
        else:
            bench.add_result(is_within, Finding("gain", detail, trial))


def check_radio(bench: Bench, trial: Trial) -> None:
    """Warn if the radio's law does not fit the load or the gaps that the trial really has."""
    usage = bench.in_child(partial(measure_usage, trial.plan), trial, shown_by_run=True)
    if warnings := radio_warnings(usage):
        detail = " ".join([*warnings, "The gaps and gains in your scenario rest on that law."])
        bench.add_warning(Finding("radio", detail, trial, shown_by_run=True))


def rate_and_gain(bench: Bench, trial: Trial) -> dict[str, Any]:
    """The mean packet rate of the vehicles under test, and the gain that --max-gain judges.

    The gain is None if the string did not come to rest, which with a device is not waited for.
    """
    if has_device(trial.scenario):
        packets = np.isin(bench.observe(trial).packets["sender"], trial.vehicles).sum()
        rate = packets / len(trial.vehicles) / (trial.plan.duration / SECOND)
        return {"packet_rate": float(rate), "largest_gain": None}
    summary = bench.summarise(trial)
    rate = fmean(summary["vehicles"][n]["packet_rate"] for n in trial.vehicles)
    gain = max((gain for gain, _ in _gains(summary)), default=None)
    return {"packet_rate": rate, "largest_gain": gain if summary["rest"]["settled"] else None}


def _gains(summary: dict[str, Any]) -> Iterator[tuple[float, str]]:
    """The gains that a run's verdict rests on, each with its signal and vehicle."""
    for pair in summary["rest"]["pairs"]:
        for signal in map(SIGNALS.__getitem__, pair["signals"]):
            if gain := pair[signal.gain]:
                yield gain, f"in the {signal.label} of vehicle {pair['vehicle']}"
