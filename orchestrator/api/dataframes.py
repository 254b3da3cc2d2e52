"""Builds the pandas DataFrames that `to_pandas` returns. pandas is imported only on demand."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from orchestrator.errors import InputError
from orchestrator.storage.copies import ResultFiles
from orchestrator.studies.saved import read_runs

Summary = Mapping[str, Any]

_NOT_FIGURES = {"name", "settings", "fingerprint", "certificate", "pairs", "extremes", "drives"}
_NOT_FIGURES |= {"requirements", "inputs"}
"""The entries of a case that get no column among its figures, which are its single results."""


def chosen_frame(name: str, makers: Mapping[str, Callable[[Any], Any]]) -> Any:
    """The DataFrame that `makers[name]` builds when it is given the pandas module."""
    if name not in makers:
        raise InputError(f"the tables are {', '.join(map(repr, makers))}, and not {name!r}.")
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise ImportError("to_pandas needs pandas: pip install pandas") from None
    return makers[name](pandas)


def numeric(frame: Any) -> Any:
    """The frame with each column that is all None turned into floats, so that it holds NaN."""
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def of_runs(summary: Summary, find_files: Callable[[], ResultFiles], pandas: Any) -> Any:
    """A study's table of runs: the runs.csv of each case, one below the other."""
    rows = read_runs(summary, find_files().read).to_pandas()
    cases = pandas.DataFrame(
        [_first_columns(n, case) for n, case in enumerate(summary["cases"], 1)]
    )
    return cases.merge(rows, on="case") if len(rows) else pandas.DataFrame()


def of_pairs(summary: Summary, pandas: Any) -> Any:
    """A study's table of pairs. An interval becomes two columns, ending in _low and _high."""
    rows = []
    for number, case in enumerate(summary["cases"], 1):
        for pair in case["pairs"]:
            rows.append(row := _first_columns(number, case))
            for key, value in pair.items():
                if "interval" in key:
                    row[f"{key}_low"], row[f"{key}_high"] = value or (None, None)
                else:
                    row[key] = value
    return numeric(pandas.DataFrame(rows))


def of_cases(summary: Summary, pandas: Any) -> Any:
    """A study's table of cases: the verdict and figures of each, and whether it is certified."""
    rows = []
    for number, case in enumerate(summary["cases"], 1):
        figures = {key: value for key, value in case.items() if key not in _NOT_FIGURES}
        if radio := figures.pop("radio", None):
            figures["busy_ratio"] = radio["busy_ratio"]
        rows.append(
            _first_columns(number, case) | figures | {"certified": case["certificate"]["certified"]}
        )
    return numeric(pandas.DataFrame(rows))


def _first_columns(number: int, case: Summary) -> dict[str, Any]:
    """A case's number and settings. A varied `run` becomes `first_run`, as rows have a `run`."""
    settings = {"first_run" if key == "run" else key: v for key, v in case["settings"].items()}
    return {"case": number, **settings}
