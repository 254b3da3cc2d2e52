"""Results as DataFrames, for those who have pandas."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from orchestrator.errors import InputError
from orchestrator.storage.copies import ResultFiles
from orchestrator.studies.saved import read_runs

Summary = Mapping[str, Any]

_ENDS = "low", "high"


def chosen_frame(name: str, makers: Mapping[str, Callable[[Any], Any]]) -> Any:
    """The DataFrame of that name. Each maker is given the pandas module."""
    if name not in makers:
        raise InputError(f"the tables are {', '.join(map(repr, makers))}, and not {name!r}.")
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise ImportError("to_pandas needs pandas: pip install pandas") from None
    return makers[name](pandas)


def numeric(frame: Any) -> Any:
    """The frame with NaN for a figure that does not exist, also where a column has no other."""
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def of_runs(summary: Summary, find_files: Callable[[], ResultFiles], pandas: Any) -> Any:
    """The cases' runs.csv, one below the other."""
    rows = read_runs(summary, find_files().read).to_pandas()
    heads = pandas.DataFrame([_head(n, case) for n, case in enumerate(summary["cases"], 1)])
    return heads.merge(rows, on="case") if len(rows) else pandas.DataFrame()


def of_pairs(summary: Summary, pandas: Any) -> Any:
    """An interval becomes two columns, such as `interval_low` and `interval_high`."""
    rows = []
    for number, case in enumerate(summary["cases"], 1):
        for pair in case["pairs"]:
            rows.append(row := _head(number, case))
            for key, value in pair.items():
                if "interval" in key:
                    row |= zip(
                        (f"{key}_{end}" for end in _ENDS), value or (None, None), strict=True
                    )
                else:
                    row[key] = value
    return numeric(pandas.DataFrame(rows))


def of_cases(summary: Summary, pandas: Any) -> Any:
    """Each case's verdict and figures, and whether it is certified."""
    rows = []
    for number, case in enumerate(summary["cases"], 1):
        nested = (
            "name",
            "settings",
            "fingerprint",
            "certificate",
            "pairs",
            "extremes",
            "drives",
            "requirements",
            "inputs",
        )
        figures = {key: value for key, value in case.items() if key not in nested}
        if radio := figures.pop("radio", None):
            figures["busy_ratio"] = radio["busy_ratio"]
        rows.append(_head(number, case) | figures | {"certified": case["certificate"]["certified"]})
    return numeric(pandas.DataFrame(rows))


def _head(number: int, case: Summary) -> dict[str, Any]:
    """A varied `run` is where a case's runs start, and must not hide each row's own."""
    settings = {"first_run" if key == "run" else key: v for key, v in case["settings"].items()}
    return {"case": number, **settings}
