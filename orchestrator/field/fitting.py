"""Fits parameters to a simulation's errors, and says how well the data tell each one.

The fit minimises the sum of the signals' RMS errors, each over that signal's own RMS. SciPy's
bounded least squares does it, with weights that are renewed, from the best of many Sobol points.
A weak pull towards the first guess settles what the data leave open.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit
from scipy.stats import qmc

from network.units import Floats
from orchestrator.errors import RunError
from orchestrator.field.gains import CONFIDENCE
from orchestrator.field.parameters import OPTIONAL, Parameter, Values

Errors = Callable[[Values, bool], Floats | None]
"""Given the parameters and whether a rough simulation will do, the errors by signal and instant;
or None if such a car is not stable."""

TRIALS, MOST_STARTS = 64, 10
SAME = 0.1
"""Two starts whose costs end this close have found the same optimum."""
AGREEING = 3
"""The search ends once this many starts have found the best one."""
PULL = 2.0
"""One over the standard deviation of the first guess, as a share of the range."""
SIGNIFICANT = 3.84
"""The fall in cost that one more parameter must bring: the 95th percentile of χ²."""
BLOCKS = 10
EXACT = 1e-4
"""In SI units. A smaller RMS error counts as this one."""
NEAR_BOUND = 0.005
DIGITS = 4
_UNSTABLE = 1e3


@dataclass(frozen=True)
class Fit:
    """The best parameters, and what is known of them."""

    params: dict[str, float]
    intervals: dict[str, list[float]]
    at_bound: list[str]
    undetermined: list[str]
    dropped: list[str] = field(default_factory=list)
    """Those that are set to 0, since the fit is as good without them."""

    def without(self, name: str) -> "Fit":
        """The same, with no word of one parameter."""
        lists = (self.at_bound, self.undetermined, self.dropped)
        return Fit(
            {key: value for key, value in self.params.items() if key != name},
            {key: value for key, value in self.intervals.items() if key != name},
            *([key for key in names if key != name] for names in lists),
        )


def fit(
    errors: Errors,
    real: Floats,
    sought: Mapping[str, Parameter],
    guessed: Collection[str],
    independent: float,
) -> Fit:
    """Fit the `sought` parameters.

    Args:
        errors: The simulation.
        real: The signals that it is compared with.
        sought: The parameters by name.
        guessed: Those whose guess is good enough for every start.
        independent: About how many independent errors each signal has.
    """
    if not sought:
        return Fit({}, {}, [], [])
    problem = _Problem(errors, real, sought, independent)
    trials = qmc.Sobol(len(sought), seed=0).random(TRIALS)
    trials = np.where([name in guessed for name in sought], problem.guess, trials)
    # Half of them go halfway to the guess, since the corners of the bounds are seldom stable.
    trials = np.vstack([problem.guess, trials[::2], (trials[1::2] + problem.guess) / 2])
    costs = np.array([problem.cost(trial) for trial in trials])
    starts = [trials[n] for n in np.argsort(costs)[:MOST_STARTS] if np.isfinite(costs[n])]
    if not starts:
        raise RunError("no parameters that were tried give a stable car. Check those of --fix.")
    point, dropped = problem.best_from(starts), list[str]()
    for name in (name for name in OPTIONAL if name in sought and len(sought) > len(dropped) + 1):
        simpler, start = problem.without(name, point)
        if np.isfinite(simpler.cost(start)):
            found = simpler.settle(start)
            if simpler.cost(found) < problem.cost(point) + SIGNIFICANT:
                problem, point, dropped = simpler, found, [*dropped, name]
    result = problem.describe(problem.descend(problem.descend(point, False).x - 1, False))
    return replace(result, params=result.params | dict.fromkeys(dropped, 0.0), dropped=dropped)


class _Problem:
    """A point has each parameter's place, from 0 to 1 between its bounds."""

    def __init__(
        self, errors: Errors, real: Floats, sought: Mapping[str, Parameter], independent: float
    ) -> None:
        self._errors, self._sought, self._real = errors, sought, real
        self._independent, self._scales = independent, _sizes(real)
        self.guess = np.array([p.place_of(p.guess) for p in sought.values()])

    def _errors_at(self, point: Floats, is_rough: bool) -> Floats | None:
        places = zip(self._sought.items(), point.tolist(), strict=True)
        return self._errors({name: p.at(place) for (name, p), place in places}, is_rough)

    def cost(self, point: Floats) -> float:
        """By a rough simulation, on the scale of a sum of squared standard errors."""
        if (errors := self._errors_at(point, True)) is None:
            return np.inf
        pull = np.sum((PULL * (point - self.guess)) ** 2)
        return float(
            2 * self._independent * len(errors) * np.log(np.sum(_sizes(errors) / self._scales))
            + pull
        )

    def without(self, name: str, point: Floats) -> tuple["_Problem", Floats]:
        """The problem with one parameter held at 0, and the point's place in it."""

        def errors(values: Values, is_rough: bool) -> Floats | None:
            return self._errors({**values, name: 0.0}, is_rough)

        others = {key: parameter for key, parameter in self._sought.items() if key != name}
        place = np.delete(point, list(self._sought).index(name))
        return _Problem(errors, self._real, others, self._independent), place

    def settle(self, start: Floats) -> Floats:
        """The best point near this one by rough simulations, with the weights renewed once."""
        return np.asarray(self.descend(self.descend(start, True).x - 1, True).x - 1)

    def best_from(self, starts: list[Floats]) -> Floats:
        """The best point that these starts lead to."""
        points, costs = [], []
        for start in starts:
            points.append(self.settle(start))
            costs.append(self.cost(points[-1]))
            if sum(cost < min(costs) + SAME for cost in costs) >= AGREEING:
                break
        return points[int(np.argmin(costs))]

    def descend(self, start: Floats, is_rough: bool) -> Any:
        """SciPy's result. Its points are moved up by 1, which evens out its relative steps."""
        if (first := self._errors_at(start, is_rough)) is None:
            raise RunError("the best parameters give a car that is not stable. Try another law.")
        shares = _sizes(first) / self._scales / np.sum(_sizes(first) / self._scales)
        weights = (
            np.sqrt(self._independent * len(first) * shares / first.shape[1]) / _sizes(first)
        )[:, None]

        def residuals(moved: Floats) -> Floats:
            errors = self._errors_at(moved - 1, is_rough)
            scaled = np.full(first.shape, _UNSTABLE) if errors is None else errors * weights
            return np.append(scaled.T, PULL * (moved - 1 - self.guess))

        # The method stalls if it starts on a bound.
        moved, steps = 1 + start.clip(1e-3, 1 - 1e-3), np.full(len(start), 1e-4)
        return least_squares(
            residuals, moved, bounds=(1, 2), diff_step=steps, ftol=1e-3, xtol=1e-5, max_nfev=25
        )

    def describe(self, best: Any) -> Fit:
        """The intervals are the wider of the curvature's and a jackknife's, over blocks of time."""
        count, point = len(self._sought), best.x - 1
        slopes, curvature = best.jac[:-count], best.jac.T @ best.jac
        moves = [
            np.linalg.lstsq(
                curvature - slopes[rows].T @ slopes[rows], slopes[rows].T @ best.fun[rows]
            )[0]
            for rows in np.array_split(np.arange(len(slopes)), BLOCKS)
        ]
        variances = np.maximum(
            (BLOCKS - 1) * np.var(moves, axis=0), np.diag(np.linalg.pinv(curvature))
        )
        reaches = stdtrit(BLOCKS - 1, (1 + CONFIDENCE) / 2) * np.sqrt(variances)
        result = Fit({}, {}, [], [])
        for (name, own), place, reach in zip(self._sought.items(), point, reaches, strict=True):
            if min(place, 1 - place) < NEAR_BOUND:
                result.at_bound.append(name)
            if reach > own.tolerated:
                result.undetermined.append(name)
            low, value, high = (
                float(f"{round(own.at(at), 4):.{DIGITS}g}")
                for at in np.clip([place - reach, place, place + reach], 0, 1).tolist()
            )
            result.params[name], result.intervals[name] = value, [low, high]
        return result


def _sizes(errors: Floats) -> Floats:
    return np.asarray(np.maximum(np.sqrt(np.mean(errors**2, axis=1)), EXACT))
