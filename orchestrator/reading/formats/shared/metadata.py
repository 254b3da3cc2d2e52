"""Units and scales that a binary file keeps beside its arrays, as the CF conventions name them."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from orchestrator.reading.tables.arrays import Array

Attributes = Mapping[Any, Any]


def described(label: str, values: Array, own: Attributes, above: Attributes) -> tuple[Array, str]:
    """An array's true values and their unit, by its `own` attributes and those of its parent."""
    own, above = _plain(own), _plain(above)
    by_name = above.get("units")
    units = [own.get("units"), own.get("unit"), above.get(f"{label.lower()}_units")]
    units += [above.get(f"{label.lower()}_unit"), isinstance(by_name, dict) and by_name.get(label)]
    unit = next((unit for unit in units if unit and isinstance(unit, str)), "")
    scale = _number(own, "scale_factor", "scale")
    offset = _number(own, "add_offset", *["offset"] * (scale is not None))
    missing = _number(own, "_fillvalue", "missing_value")
    if values.dtype.kind in "iuf" and (scale, offset, missing) != (None, None, None):
        values = np.where(values == missing, np.nan, values.astype(float))
        values = values * (scale or 1) + (offset or 0)
    return values, re.sub(r" since .*", "", unit).strip()[:40]


def _number(attributes: Attributes, *keys: str) -> float | None:
    return next((attributes[k] for k in keys if type(attributes.get(k)) in (int, float)), None)


def _plain(attributes: Attributes) -> dict[str, Any]:
    """With keys in lower case, and values that are text, numbers or what text holds as JSON."""
    plain = {}
    for key in attributes:
        try:
            [value] = np.ravel(attributes[key]).tolist()
        except (OSError, TypeError, ValueError):  # several values, or of a type that we cannot open
            continue
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        with suppress(TypeError, ValueError):
            value = json.loads(value)
        plain[(key.decode(errors="replace") if isinstance(key, bytes) else key).lower()] = value
    of_pandas = plain.get("pandas_attrs")
    return plain | _plain(of_pandas) if isinstance(of_pandas, dict) else plain
