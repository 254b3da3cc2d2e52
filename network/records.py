"""Records: plain structs that compiled code, NumPy and mypy all understand.

A subclass of `Struct` declares its fields as annotations, and gets the NumPy `dtype` that lays
them out. Its values are elements of structured arrays, which compiled code passes by reference and
whose fields it reads as attributes.

    class Packet(Struct):
        sent: int
        value: float
        history: Annotated[Floats, 10]

    packets = Packet.array(100)
    packets[0].sent = 5
"""

from collections.abc import Iterator
from inspect import get_annotations
from typing import Any, ClassVar, Protocol, Self, TypeVar, cast, get_args, overload

import numpy as np
from numpy.typing import NDArray

_SCALARS = {int: "<i8", float: "<f8", bool: "?"}

Element = TypeVar("Element", covariant=True)


class Structs(Protocol[Element]):
    """A one-dimensional structured array. A field's name selects its column."""

    @overload
    def __getitem__(self, index: int, /) -> Element: ...
    @overload
    def __getitem__(self, index: slice, /) -> Self: ...
    @overload
    def __getitem__(self, index: str, /) -> NDArray[Any]: ...
    def __setitem__(self, index: int | slice | str, value: Any, /) -> None: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Element]: ...
    def tobytes(self) -> bytes:
        """The records as they lie in memory."""

    def copy(self) -> Self:
        """The same records, in memory of their own."""


class Struct:
    """Fields are `int`, `float`, `bool`, another struct, or `Annotated[array type, length]`."""

    dtype: ClassVar[np.dtype[Any]]
    _layout: ClassVar[list[tuple[Any, ...]]] = []

    def __init_subclass__(cls) -> None:
        own = [(name, *_field(kind)) for name, kind in get_annotations(cls).items()]
        cls._layout = [*cls._layout, *own]
        cls.dtype = np.dtype((np.record, np.dtype(cls._layout, align=True)))

    @classmethod
    def new(cls, **fields: Any) -> Self:
        """One record, which is zero but for these fields."""
        array = cls.array(1)
        for name, value in fields.items():
            array[name] = value
        return array[0]

    @classmethod
    def array(cls, length: int) -> Structs[Self]:
        """This many records, all zero."""
        return cast("Structs[Self]", np.zeros(length, cls.dtype))

    @classmethod
    def unset(cls, length: int) -> Structs[Self]:
        """Room for this many records, for code that writes every field."""
        return cast("Structs[Self]", np.empty(length, cls.dtype))

    @classmethod
    def within(cls, data: bytes) -> Structs[Self]:
        """The records that `tobytes` gave, for reading only."""
        return cast("Structs[Self]", np.frombuffer(data, cls.dtype))

    @classmethod
    def from_bytes(cls, data: bytes) -> Structs[Self]:
        """A writable copy of the records that `tobytes` gave."""
        return cast("Structs[Self]", np.frombuffer(bytearray(data), cls.dtype))


def as_bytes(records: Any) -> NDArray[np.uint8]:
    """A view of the records' memory, which NumPy copies faster than field by field."""
    return np.asarray(records).view(np.uint8)


def _field(kind: Any) -> tuple[Any, ...]:
    if length := getattr(kind, "__metadata__", None):
        element = get_args(kind.__origin__)[-1]  # float, a struct, or NumPy's dtype[float64]
        return (get_args(element) or _field(element))[0], length
    return (_SCALARS.get(kind) or kind.dtype,)
