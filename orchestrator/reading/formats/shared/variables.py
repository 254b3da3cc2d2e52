"""Makes tables of loose, nested variables, as MATLAB, NumPy and JSON keep them.

Vectors of one length are the columns of one table, unless they come with clocks of their own.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import takewhile

from orchestrator.reading.tables.arrays import Array, Sheets, series_of
from orchestrator.reading.tables.layout import MOST_COLUMNS
from orchestrator.reading.tables.names import Name

Address = tuple[str, ...]
"""A variable's name, after those of the structures that it lies in."""
Variables = dict[Address, Array]


def sheets_of(
    variables: Iterable[tuple[Address, Array]], units: Mapping[Address, str] | None = None
) -> Sheets:
    """Scalars, and arrays of more than two dimensions, are left out."""
    by_length: dict[int, Variables] = defaultdict(dict)
    for address, values in variables:
        values = values.squeeze()
        if values.ndim == 2 and values.shape[0] < values.shape[1] and values.shape[1] > 3:
            values = values.T  # the long way is time
        if values.ndim == 1 or (values.ndim == 2 and values.shape[1] <= MOST_COLUMNS):
            by_length[len(values)][address] = values
    sheets: Sheets = {}
    for length in sorted(by_length, reverse=True):
        for table in _tables(by_length[length]):
            home = _common_start(list(table))
            members = dict.fromkeys(address[0] for address in list(table)[:3] if address)
            name = ".".join(home) or "+".join(members)
            name = f"{name} ({length} rows)" if name in sheets else name
            sheets[name] = [
                series_of(label, column, (units or {}).get(address, ""))
                for address, values in table.items()
                for label, column in _columns(address[len(home) :], home, values)
            ]
    return sheets


def _common_start(addresses: list[Address]) -> Address:
    levels = zip(*addresses, strict=False)
    return tuple(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))


def _tables(variables: Variables) -> list[Variables]:
    """Each variable joins the nearest clock above it. With no clock, a matrix stands alone."""
    clocks = {address[:-1] for address, values in variables.items() if _is_clock(address, values)}
    tables: dict[object, Variables] = defaultdict(dict)
    for address, values in variables.items():
        above = (address[:n] for n in reversed(range(len(address))) if address[:n] in clocks)
        home = next(above, min(clocks) if len(clocks) == 1 else None)
        is_alone = home is None and values.ndim == 2
        tables[(address,) if is_alone else home][address] = values
    return list(tables.values())


def _is_clock(address: Address, values: Array) -> bool:
    is_named = bool(address) and Name(address[-1]).suggests("time")
    return values.ndim == 1 and (is_named or values.dtype.kind in "mM")


def _columns(address: Address, home: Address, values: Array) -> list[tuple[str, Array]]:
    label = ".".join(address)
    if values.ndim == 1:
        return [(label or ".".join(home[-1:]), values)]
    return [(label and f"{label}.{k}", column) for k, column in enumerate(values.T, 1)]
