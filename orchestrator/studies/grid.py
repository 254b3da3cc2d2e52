"""Builds the grid of `--vary` for a study or a design map, and shares slow work among the cores."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice, product
from math import prod
from time import monotonic
from typing import Any, NamedTuple, TypeVar

from nodes.system.resources import most_workers, usable_cores
from orchestrator.engines.workers import call_fork_safe, in_workers
from orchestrator.errors import InputError, ScenarioKeyError
from orchestrator.progress import Progress, part_of, unwatched
from orchestrator.scenario.objects.layers import is_object, label, with_files
from orchestrator.scenario.values import for_json, with_toml_types

Task = TypeVar("Task")
Result = TypeVar("Result")

MOST_CASES = 10_000
_WORTH_PROCESSES = 0.5
"""Work that is done within this many seconds is not worth the start of other processes."""
_TASKS_AT_ONCE = 256
_TIMEOUT = 3600
"""In seconds. It is long because a proof sends no sign of life, and limits its own work."""


class AxisValue(NamedTuple):
    """One value of a varied key: as JSON shows it, and as the overrides that set it."""

    shown: Any
    overrides: dict[str, Any]


Axes = dict[str, list[AxisValue]]


def axes_of(vary: Mapping[str, Any]) -> Axes:
    """The checked values of each varied key."""
    if not isinstance(vary, Mapping):
        raise ScenarioKeyError("study.vary", "must map dotted keys to lists of values")
    axes: Axes = {}
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        if not (listed := list(values) if is_list else []):
            raise ScenarioKeyError(f"study.vary.{key}", "must be a list of one or more values")
        axes[key] = [
            AxisValue(
                label(value, number) if is_object(key, value) else for_json(with_toml_types(value)),
                with_files({key: value}),
            )
            for number, value in enumerate(listed, 1)
        ]
    return axes


def shown_values(axes: Axes) -> dict[str, list[Any]]:
    """The values of each key, as JSON shows them."""
    return {key: [entry.shown for entry in axis] for key, axis in axes.items()}


def overrides_at(point: Sequence[AxisValue]) -> dict[str, Any]:
    """The scenario overrides that set the values of one point of the grid."""
    return {key: value for entry in point for key, value in entry.overrides.items()}


def points_of(axes: Axes) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Each point's settings as JSON shows them, and as overrides. The last key changes fastest."""
    if (count := prod(map(len, axes.values()))) > MOST_CASES:
        raise InputError(f"the grid has {count} cases, and the limit is {MOST_CASES}. Vary less.")
    return [
        ({key: entry.shown for key, entry in zip(axes, point, strict=True)}, overrides_at(point))
        for point in product(*axes.values())
    ]


def on_all_cores(
    work: Callable[[Task], Result],
    tasks: Iterable[Task],
    count: int,
    workers: int | None = None,
    progress: Progress = unwatched,
) -> list[Result]:
    """The results of `work` on `count` tasks, in order. Workers take over if it proves slow."""
    results, waiting, spent = list[Result](), iter(tasks), 0.0
    workers = int(workers or usable_cores())
    for task in waiting:
        if spent < _WORTH_PROCESSES or min(workers, count - len(results)) == 1:
            start = monotonic()
            results.append(work(task))
            spent += monotonic() - start
        else:
            batch = [task, *islice(waiting, _TASKS_AT_ONCE - 1)]
            part = part_of(progress, len(results) / count, len(batch) / count)
            results += call_fork_safe(partial(_in_workers, work, batch, workers), part)
        progress(len(results) / count)
    return results


def _in_workers(
    work: Callable[[Task], Result], tasks: list[Task], workers: int, progress: Progress
) -> list[Result]:
    results, count = [], min(workers, len(tasks), most_workers())
    for result in in_workers(partial(_result_or_input_error, work), tasks, count, _TIMEOUT):
        if isinstance(result, InputError):
            raise result
        results.append(result)
        progress(len(results) / len(tasks))
    return results


def _result_or_input_error(work: Callable[[Task], Result], task: Task) -> Result | InputError:
    """Return any InputError, so that bad input is not reported as a worker's failure."""
    try:
        return work(task)
    except InputError as error:
        return error
