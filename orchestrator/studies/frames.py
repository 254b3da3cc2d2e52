"""A study's tables as DataFrames. Each function is given the pandas module."""

from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

from orchestrator.runs.frames import numeric
from orchestrator.storage.copies import ResultFiles
from orchestrator.storage.layout import TABLE

Summary = Mapping[str, Any]

_ENDS = "low", "high"


def of_runs(summary: Summary, find_files: Callable[[], ResultFiles], pandas: Any) -> Any:
    """The cases' runs.csv, one below the other."""
    files, parts = find_files(), []
    for number, case in enumerate(summary["cases"], 1):
        if case["runs"]:
            text = BytesIO(files.read(f"{case['name']}/{TABLE}"))
            rows = numeric(pandas.read_csv(text, engine="pyarrow"))  # which keeps every digit
            rows = rows[rows["run"] < rows["run"].min() + case["runs"]]  # a kill may leave more
            heads = {key: [value] * len(rows) for key, value in _head(number, case).items()}
            parts.append(pandas.concat([pandas.DataFrame(heads), rows], axis=1))
    return pandas.concat(parts, ignore_index=True) if parts else pandas.DataFrame()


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
        nested = "name", "settings", "fingerprint", "certificate", "pairs"
        figures = {key: value for key, value in case.items() if key not in nested}
        rows.append(_head(number, case) | figures | {"certified": case["certificate"]["certified"]})
    return numeric(pandas.DataFrame(rows))


def _head(number: int, case: Summary) -> dict[str, Any]:
    """A varied `run` is where a case's runs start, and must not hide each row's own."""
    settings = {"first_run" if key == "run" else key: v for key, v in case["settings"].items()}
    return {"case": number, **settings}
