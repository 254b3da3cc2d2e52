"""Fits a simulation's parameters to recorded signals, and gives a confidence interval for each.

The fit minimises the sum of the signals' RMS errors, each divided by that signal's own RMS. It runs
SciPy's bounded least squares, iteratively reweighted, from the best of many Sobol points. A weak
prior, centred on the first guess, settles what the data leave open.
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
from orchestrator.field.parameters import OPTIONAL_PARAMETERS, Parameter, Params

ErrorFunction = Callable[[Params, bool], Floats | None]
"""Given the parameters and whether a coarse simulation will do, the errors by signal and instant;
or None if such a car is not stable.
"""

SOBOL_POINTS, MAX_STARTS = 64, 10
SAME_COST = 0.1
"""Two starts whose costs end this close have found the same optimum."""
AGREEING_STARTS = 3
"""The search ends once this many starts have found the best optimum."""
PRIOR_WEIGHT = 2.0
"""One over the prior's standard deviation, as a fraction of a parameter's range."""
SIGNIFICANT_COST_DROP = 3.84
"""The fall in cost that one more parameter must bring: the 95th percentile of chi-squared."""
JACKKNIFE_BLOCKS = 10
MIN_ERROR = 1e-4
"""In SI units. A smaller RMS error counts as this one."""
NEAR_BOUND = 0.005
"""As a fraction of a parameter's range."""
SIGNIFICANT_DIGITS = 4
_UNSTABLE_RESIDUAL = 1e3


@dataclass(frozen=True)
class Fit:
    """The best parameters and their intervals, and which are at a bound or not determined."""

    params: dict[str, float]
    intervals: dict[str, list[float]]
    at_bound: list[str]
    undetermined: list[str]
    dropped: list[str] = field(default_factory=list)
    """The parameters that are set to 0, since the fit is as good without them."""

    def without(self, name: str) -> "Fit":
        """The same fit, with one parameter removed from every field."""
        lists = (self.at_bound, self.undetermined, self.dropped)
        return Fit(
            {key: value for key, value in self.params.items() if key != name},
            {key: value for key, value in self.intervals.items() if key != name},
            *([key for key in names if key != name] for names in lists),
        )


def fit(
    errors: ErrorFunction,
    real: Floats,
    free: Mapping[str, Parameter],
    well_guessed: Collection[str],
    effective_samples: float,
) -> Fit:
    """Fit the `free` parameters.

    Args:
        errors: The simulation, which gives the errors for some parameters.
        real: The recorded signals that the simulation is compared with.
        free: The parameters to fit, by name.
        well_guessed: The parameters whose first guess is good enough for every start.
        effective_samples: About how many independent errors each signal has.
    """
    if not free:
        return Fit({}, {}, [], [])
    problem = _Problem(errors, real, free, effective_samples)
    candidates = qmc.Sobol(len(free), seed=0).random(SOBOL_POINTS)
    candidates = np.where([name in well_guessed for name in free], problem.guess, candidates)
    # Half of them go halfway to the guess, since the corners of the bounds are seldom stable.
    candidates = np.vstack([problem.guess, candidates[::2], (candidates[1::2] + problem.guess) / 2])
    costs = np.array([problem.cost(candidate) for candidate in candidates])
    starts = [candidates[n] for n in np.argsort(costs)[:MAX_STARTS] if np.isfinite(costs[n])]
    if not starts:
        raise RunError("no parameters that were tried give a stable car. Check those of --fix.")
    point, dropped = problem.best_from(starts), list[str]()
    for name in OPTIONAL_PARAMETERS:
        if name not in free or len(free) <= len(dropped) + 1:
            continue
        simpler, start = problem.without(name, point)
        if np.isfinite(simpler.cost(start)):
            optimum = simpler.reweighted(start, is_coarse=True).x - 1
            if simpler.cost(optimum) < problem.cost(point) + SIGNIFICANT_COST_DROP:
                problem, point, dropped = simpler, optimum, [*dropped, name]
    result = problem.fit_with_intervals(problem.reweighted(point, is_coarse=False))
    return replace(result, params=result.params | dict.fromkeys(dropped, 0.0), dropped=dropped)


class _Problem:
    """The optimisation problem. A point holds each parameter, normalised from 0 to 1."""

    def __init__(
        self,
        errors: ErrorFunction,
        real: Floats,
        free: Mapping[str, Parameter],
        effective_samples: float,
    ) -> None:
        self._errors, self._free, self._real = errors, free, real
        self._effective_samples, self._scales = effective_samples, _rms(real)
        self.guess = np.array([p.normalise(p.guess) for p in free.values()])

    def _errors_at(self, point: Floats, is_coarse: bool) -> Floats | None:
        fractions = zip(self._free.items(), point.tolist(), strict=True)
        return self._errors(
            {name: p.value_at(fraction) for (name, p), fraction in fractions}, is_coarse
        )

    def cost(self, point: Floats) -> float:
        """The cost by a coarse simulation, on the scale of a chi-squared statistic."""
        if (errors := self._errors_at(point, True)) is None:
            return np.inf
        prior = np.sum((PRIOR_WEIGHT * (point - self.guess)) ** 2)
        relative_error = np.sum(_rms(errors) / self._scales)
        return float(2 * self._effective_samples * len(errors) * np.log(relative_error) + prior)

    def without(self, name: str, point: Floats) -> tuple["_Problem", Floats]:
        """The problem with one parameter held at 0, and the point without that parameter."""

        def errors(values: Params, is_coarse: bool) -> Floats | None:
            return self._errors({**values, name: 0.0}, is_coarse)

        others = {key: parameter for key, parameter in self._free.items() if key != name}
        fraction = np.delete(point, list(self._free).index(name))
        return _Problem(errors, self._real, others, self._effective_samples), fraction

    def reweighted(self, start: Floats, is_coarse: bool) -> Any:
        """The result of `least_squares_from`, after the weights have been updated once."""
        return self.least_squares_from(self.least_squares_from(start, is_coarse).x - 1, is_coarse)

    def best_from(self, starts: list[Floats]) -> Floats:
        """The best point that these starts lead to."""
        points, costs = [], []
        for start in starts:
            points.append(self.reweighted(start, is_coarse=True).x - 1)
            costs.append(self.cost(points[-1]))
            if sum(cost < min(costs) + SAME_COST for cost in costs) >= AGREEING_STARTS:
                break
        return np.asarray(points[int(np.argmin(costs))])

    def least_squares_from(self, start: Floats, is_coarse: bool) -> Any:
        """SciPy's result. Its `x` is the point plus 1, which makes its relative steps even."""
        if (initial := self._errors_at(start, is_coarse)) is None:
            raise RunError("the best parameters give a car that is not stable. Try another law.")
        shares = _rms(initial) / self._scales / np.sum(_rms(initial) / self._scales)
        scales = np.sqrt(self._effective_samples * len(initial) * shares / initial.shape[1])
        weights = (scales / _rms(initial))[:, None]

        def residuals(shifted: Floats) -> Floats:
            errors = self._errors_at(shifted - 1, is_coarse)
            scaled = (
                np.full(initial.shape, _UNSTABLE_RESIDUAL) if errors is None else errors * weights
            )
            return np.append(scaled.T, PRIOR_WEIGHT * (shifted - 1 - self.guess))

        # The method stalls if it starts on a bound.
        shifted, steps = 1 + start.clip(1e-3, 1 - 1e-3), np.full(len(start), 1e-4)
        return least_squares(
            residuals, shifted, bounds=(1, 2), diff_step=steps, ftol=1e-3, xtol=1e-5, max_nfev=25
        )

    def fit_with_intervals(self, best: Any) -> Fit:
        """The `Fit` of SciPy's result. A variance is the larger of the Hessian's and the
        jackknife's.
        """
        count, point = len(self._free), best.x - 1
        jacobian, hessian = best.jac[:-count], best.jac.T @ best.jac
        block_shifts = [
            np.linalg.lstsq(
                hessian - jacobian[rows].T @ jacobian[rows], jacobian[rows].T @ best.fun[rows]
            )[0]
            for rows in np.array_split(np.arange(len(jacobian)), JACKKNIFE_BLOCKS)
        ]
        variances = np.maximum(
            (JACKKNIFE_BLOCKS - 1) * np.var(block_shifts, axis=0), np.diag(np.linalg.pinv(hessian))
        )
        half_widths = stdtrit(JACKKNIFE_BLOCKS - 1, (1 + CONFIDENCE) / 2) * np.sqrt(variances)
        result = Fit({}, {}, [], [])
        for (name, parameter), fraction, half_width in zip(
            self._free.items(), point, half_widths, strict=True
        ):
            if min(fraction, 1 - fraction) < NEAR_BOUND:
                result.at_bound.append(name)
            if half_width > parameter.normalised_tolerance:
                result.undetermined.append(name)
            points = np.clip([fraction - half_width, fraction, fraction + half_width], 0, 1)
            values = (round(parameter.value_at(at), 4) for at in points.tolist())
            low, estimate, high = (float(f"{value:.{SIGNIFICANT_DIGITS}g}") for value in values)
            result.params[name], result.intervals[name] = estimate, [low, high]
        return result


def _rms(errors: Floats) -> Floats:
    return np.asarray(np.maximum(np.sqrt(np.mean(errors**2, axis=1)), MIN_ERROR))
