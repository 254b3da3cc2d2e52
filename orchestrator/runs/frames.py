"""pandas, for those who have it."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from orchestrator.errors import InputError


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
