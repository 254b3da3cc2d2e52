"""What a column's name says: its words, its unit, what it may hold, and of which vector."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from orchestrator.reading.tables.numbers import Unit, find_unit

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\da-zA-Z_]+")

_AXES = {
    **{axis: ("xyz", n) for n, axis in enumerate("xyz")},
    **dict.fromkeys(["n", "north", "northing"], ("compass", 0)),
    **dict.fromkeys(["e", "east", "easting"], ("compass", 1)),
}
_JOINED = re.compile(
    r"(v|vel|velocity|speed|pos|position|p|t)([xyzne])|([xyz])(vel|velocity|speed|pos)"
)


def word_set(text: str) -> frozenset[str]:
    """The words of a text, for writing long lists of them."""
    return frozenset(text.split())


class Role(NamedTuple):
    """How the name of a column shows what it holds."""

    marks: frozenset[str]
    """Words that show it, wherever they stand in a name."""
    names: frozenset[str]
    """Words that show it only as a whole name."""
    against: frozenset[str]
    """Words that rule it out."""


def _role(marks: str = "", names: str = "", against: str = "") -> Role:
    return Role(word_set(marks), word_set(names), word_set(against))


_OF_SOMETHING_ELSE = (
    "average avg ave mean max maximum min minimum limit std error err accuracy uncertainty valid "
    "flag engine motor fan pump turbo shaft rpm rad wind air sound angular yaw vertical lateral "
    "lat relative rel delta diff difference set cruise pedal status mode vert gyro rotation "
    "steering direction heading bearing download upload rotational eng switch cov covariance "
    "variance средняя максимальная"
)
_NOT_A_PLACE = (
    "accuracy error err std sd sigma acc accel acceleration g vel velocity speed v a jerk force "
    "offset dist distance slip control term range"
)
_OF_A_PLACE = word_set(
    "pos position pose location loc local global world map utm enu ned center centre coord "
    "coordinate translation transform point field vehicle ego car gps t p m km ft meters"
)
_OF_A_DISTANCE = word_set(
    "distance dist odometer odo position pos total cumulative cum travelled traveled driven trip "
    "vehicle gps longitudinal in m km mi ft meters metres miles"
)
ROLES = {
    "speed": _role(
        "speed speeds velocity velocities vel spd vss sog groundspeed vehiclespeed gpsspeed "
        "geschwindigkeit vitesse velocidad velocidade velocit snelheid hastighet "
        "скорость 速度 车速 車速 속도",
        names="v",
        against=_OF_SOMETHING_ELSE,
    ),
    "acceleration": _role(
        "acceleration accelerations accel acc beschleunigung ускорение 加速度",
        names="a ax",
        against=_OF_SOMETHING_ELSE,
    ),
    "time": _role(
        "time timestamp stamp datetime date elapsed seconds secs utc epoch tow millis "
        "gpstime zeit uhrzeit zeitstempel temps tiempo tempo tijd время 时间 時間 時刻 시간",
        names="t ts s sec ms times timestamps",
        against="headway gap collision ttc zone delta step interval remaining week",
    ),
    "frame": _role("frame frames", names="sample tick step timestep", against="total count rate"),
    "delay": _role(
        "delay delays latency latencies rtt owd ping lag roundtrip responsetime latenz 延迟 时延",
        against="jitter std variation id seq count number",
    ),
    "sequence": _role(
        "seq seqno seqnum sequence packetid packetno pktid msgid messageid",
        names="sn packet pkt counter",
        against="ack",
    ),
    "weight": _role(
        "count counts frequency freq occurrences probability prob pdf pmf weight",
        names="n share fraction percent percentage density samples packets",
        against="hop hops retry retries byte bytes hz mhz ghz loss error cum cumulative",
    ),
    "status": _role("status result outcome state"),
    "sent": _role("sent send tx pub transmit", against="bytes size seq count"),
    "received": _role(
        "received receive recv rx sub arrived arrival", against="bytes size seq count"
    ),
    "latitude": _role("latitude lat breitengrad 纬度", against=_NOT_A_PLACE),
    "longitude": _role("longitude lon lng long längengrad 经度", against=_NOT_A_PLACE),
    "distance": _role("distance dist odometer odo position pos"),
    "date": _role(names="date day datum fecha дата 日期 日付"),
    "duration": _role("duration dauer durée"),
    "vehicle": _role(),
    "value": _role(names="value val reading wert"),
    "unit": _role(names="unit units einheit"),
}
_VEHICLE = word_set("vehicle veh car track trip driver agent object trajectory vin id vehicleid")
_TARGET = word_set("target desired reference ref setpoint command commanded cmd demand requested")
_PLAIN = word_set("vehicle veh car ego gps gnss obd ground based")
_WHOSE = word_set("lead leader follow follower ego veh vehicle car")
_QUANTITIES = {"speed": "speed", "acceleration": "acceleration", "time": "time", "delay": "time"}
_LABEL = word_set("id no nr num number name index")


def fold(text: str) -> str:
    """Text in one case and with single spaces, for comparing what people type."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@dataclass(frozen=True)
class Name:
    """A column's name."""

    text: str
    role: str = ""
    """What the file's format says that the column holds, if it does."""

    @cached_property
    def _plain(self) -> str:
        return unicodedata.normalize("NFKC", self.text)

    @cached_property
    def _bracketed(self) -> list[str]:
        return _BRACKETS.findall(self._plain)

    @cached_property
    def words(self) -> list[str]:
        """The words outside brackets, in lower case."""
        return [word.lower() for word in _WORD.findall(_BRACKETS.sub(" ", self._plain))]

    @property
    def has_brackets(self) -> bool:
        """Something stands in brackets, which may be a unit that we do not know."""
        return any(inside.strip(" -") for inside in self._bracketed)

    def unit(self, quantity: str) -> Unit | None:
        """The unit that stands in brackets, or at the end, as in speed_km_h."""
        endings = ["".join(self.words[-count:]) for count in (4, 3, 2, 1)]
        if quantity in ("time", "length") and re.search(r"m/s", self._plain, re.IGNORECASE):
            return None
        if self.words[-1:] == ["min"] and self.suggests("delay"):
            endings = self.words[-2:-1]  # the least delay, and not one in minutes
        candidates = [*reversed(self._bracketed), *endings]
        return next(filter(None, (find_unit(text, quantity) for text in candidates)), None)

    def suggests(self, role: str) -> bool:
        """Whether the column may hold what one of the `ROLES` names."""
        if role == self.role:
            return True
        (marks, names, against), words = ROLES[role], self.words
        inside = (word for text in self._bracketed for word in text.lower().split("/"))
        if against & {*words, *inside}:
            return False
        if role == "distance" and not set(words) <= _OF_A_DISTANCE:
            return False  # a gap, or a pedal's position
        if self.is_just(*names) or marks & {*words, "".join(words)}:
            return True
        if words and words[0] in names:  # such as v_kmh or v_leader
            says_whose = len(words) == 2 and words[0] in ("v", "a") and words[1] in _WHOSE
            if says_whose or (role in ("speed", "acceleration", "time") and self.unit(role)):
                return True
        # A unit alone, as in cycMps. Not `ms`, which may as well be milliseconds.
        is_a_unit = words[-1:] in (["mps"], ["mph"], ["kmh"], ["kph"]) or words == ["km", "h"]
        return role == "speed" and is_a_unit

    def is_just(self, *names: str) -> bool:
        """Whether the name is one of these words, alone or with a number."""
        letters = [word for word in self.words if not word.isdigit()]
        return len(letters) == 1 and letters[0] in names

    @property
    def names_a_vehicle(self) -> bool:
        """Whether the column tells vehicles or drives apart, as `Vehicle_ID` or `trip` does."""
        words = set(self.words)
        return self.role == "vehicle" or (bool(_VEHICLE & words) and words <= _VEHICLE | _LABEL)

    @property
    def is_a_target(self) -> bool:
        """It names what was wanted, and not what happened."""
        return bool(_TARGET & set(self.words))

    @property
    def is_of_something_else(self) -> bool:
        """It has a word such as `engine`, `wind` or `limit`."""
        return bool(ROLES["speed"].against & set(self.words))

    def remoteness(self, role: str) -> tuple[bool, bool, int]:
        """A key that sorts the likeliest name for a role first: it says little but a unit."""
        others = set(self.words) - ROLES[role].marks - _PLAIN
        quantity = _QUANTITIES.get(role)
        has_unit = quantity is not None and self.unit(quantity) is not None
        is_bare = len(others) == 0
        return self.is_a_target, not (has_unit or is_bare), len(others) + (not self.suggests(role))

    def may_be_state_of(self, role: str) -> bool:
        """Such as `vehicle_speed_status`, which is a flag in some logs and the speed in others."""
        return Name(" ".join(word for word in self.words if word != "status")).suggests(role)

    def is_in(self, quantity: str) -> bool:
        """Its brackets hold a unit such as km/h, and nothing says that it is not the car's."""
        units = (text for text in self._bracketed if "/" in text or "ph" in text)
        return any(find_unit(u, quantity) for u in units) and not self.is_of_something_else


def look_up(names: Sequence[Name], wanted: str) -> list[int]:
    """The columns of that name: exactly, or in any case, or without a unit or a path before it."""
    text, words = fold(wanted), Name(wanted).words
    in_path = re.compile(rf"(.*[./])?{re.escape(text)}(:\w+)?( \(.*\))?")
    tests: list[Callable[[Name], object]] = [
        lambda name: name.text == wanted,
        lambda name: fold(name.text) == text,
        lambda name: name.words == words and words and not text.isdecimal(),
        lambda name: in_path.fullmatch(fold(name.text)) and not text.isdecimal(),
    ]
    found = ([k for k, name in enumerate(names) if test(name)] for test in tests)
    return next(filter(None, found), [])


def velocities(names: Sequence[Name]) -> list[list[int]]:
    """The columns of each velocity that has at least its two horizontal components."""

    def is_velocity(stem: Name) -> bool:
        is_twist = "linear" in stem.words and not stem.suggests("acceleration")
        is_named = ROLES["speed"].marks & set(stem.words) or "v" in stem.words
        return bool(is_twist or is_named) and not stem.is_of_something_else

    return _vectors(names, is_velocity)


def places(names: Sequence[Name]) -> list[list[int]]:
    """The columns of each position in a plane or in space."""
    return _vectors(names, lambda stem: set(stem.words) <= _OF_A_PLACE)


def _vectors(names: Sequence[Name], is_wanted: Callable[[Name], bool]) -> list[list[int]]:
    found: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for k, name in enumerate(names):
        words = [part for word in name.words for part in _parted(word)]
        if len(axes := [word for word in words if word in _AXES]) == 1:
            frame, place = _AXES[axes[0]]
            found[" ".join(word for word in words if word not in _AXES), frame][place] = k
    return [
        [columns[place] for place in sorted(columns)]
        for (stem, _), columns in found.items()
        if columns.keys() >= {0, 1} and is_wanted(Name(stem))
    ]


def _parted(word: str) -> list[str]:
    joined = _JOINED.fullmatch(word)
    return [part for part in joined.groups() if part] if joined else [word]
