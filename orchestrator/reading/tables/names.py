"""Interprets a column's name: its words, its unit, and its role.

A role is what a column holds, such as "speed" or "delay". `ROLES` lists the words that suggest
each. The module also finds columns by name, and groups them into vectors such as (vx, vy).
"""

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
_WITH_AXIS = re.compile(
    r"(v|vel|velocity|speed|pos|position|p|t)([xyzne])|([xyz])(vel|velocity|speed|pos)"
)


def word_set(text: str) -> frozenset[str]:
    """The words of a text, for writing long lists of them."""
    return frozenset(text.split())


class Role(NamedTuple):
    """The words in a column's name that suggest one role, or rule it out."""

    keywords: frozenset[str]
    """Words that suggest the role anywhere in a name."""
    names: frozenset[str]
    """Words that suggest the role only as the whole name."""
    excluded: frozenset[str]
    """Words that rule the role out."""


def _role(keywords: str = "", names: str = "", excluded: str = "") -> Role:
    return Role(word_set(keywords), word_set(names), word_set(excluded))


_OTHER_MOTION_WORDS = (
    "average avg ave mean max maximum min minimum limit std error err accuracy uncertainty valid "
    "flag engine motor fan pump turbo shaft rpm rad wind air sound angular yaw vertical lateral "
    "lat relative rel delta diff difference set cruise pedal status mode vert gyro rotation "
    "steering direction heading bearing download upload rotational eng switch cov covariance "
    "variance средняя максимальная"
)
"""Words which show that a speed or an acceleration is not that of the car along the road."""
_NOT_POSITION_WORDS = (
    "accuracy error err std sd sigma acc accel acceleration g vel velocity speed v a jerk force "
    "offset dist distance slip control term range"
)
_POSITION_WORDS = word_set(
    "pos position pose location loc local global world map utm enu ned center centre coord "
    "coordinate translation transform point field vehicle ego car gps t p m km ft meters"
)
_DISTANCE_WORDS = word_set(
    "distance dist odometer odo position pos total cumulative cum travelled traveled driven trip "
    "vehicle gps longitudinal in m km mi ft meters metres miles"
)
ROLES = {
    "speed": _role(
        "speed speeds velocity velocities vel spd vss sog groundspeed vehiclespeed gpsspeed "
        "geschwindigkeit vitesse velocidad velocidade velocit snelheid hastighet "
        "скорость 速度 车速 車速 속도",
        names="v",
        excluded=_OTHER_MOTION_WORDS,
    ),
    "acceleration": _role(
        "acceleration accelerations accel acc beschleunigung ускорение 加速度",
        names="a ax",
        excluded=_OTHER_MOTION_WORDS,
    ),
    "time": _role(
        "time timestamp stamp datetime date elapsed seconds secs utc epoch tow millis "
        "gpstime zeit uhrzeit zeitstempel temps tiempo tempo tijd время 时间 時間 時刻 시간",
        names="t ts s sec ms times timestamps",
        excluded="headway gap collision ttc zone delta step interval remaining week",
    ),
    "frame": _role("frame frames", names="sample tick step timestep", excluded="total count rate"),
    "delay": _role(
        "delay delays latency latencies rtt owd ping lag roundtrip responsetime latenz 延迟 时延",
        excluded="jitter std variation id seq count number",
    ),
    "sequence": _role(
        "seq seqno seqnum sequence packetid packetno pktid msgid messageid",
        names="sn packet pkt counter",
        excluded="ack",
    ),
    "weight": _role(
        "count counts frequency freq occurrences probability prob pdf pmf weight",
        names="n share fraction percent percentage density samples packets",
        excluded="hop hops retry retries byte bytes hz mhz ghz loss error cum cumulative",
    ),
    "status": _role("status result outcome state"),
    "sent": _role("sent send tx pub transmit", excluded="bytes size seq count"),
    "received": _role(
        "received receive recv rx sub arrived arrival", excluded="bytes size seq count"
    ),
    "latitude": _role("latitude lat breitengrad 纬度", excluded=_NOT_POSITION_WORDS),
    "longitude": _role("longitude lon lng long längengrad 经度", excluded=_NOT_POSITION_WORDS),
    "distance": _role("distance dist odometer odo position pos"),
    "date": _role(names="date day datum fecha дата 日期 日付"),
    "duration": _role("duration dauer durée"),
    "value": _role(names="value val reading wert"),
    "unit": _role(names="unit units einheit"),
}
_VEHICLE = word_set("vehicle veh car track trip driver agent object trajectory vin id vehicleid")
_SET_POINT = word_set(
    "target desired reference ref setpoint command commanded cmd demand requested"
)
_NEUTRAL_WORDS = word_set("vehicle veh car ego gps gnss obd ground based")
_CAR_WORDS = word_set("lead leader follow follower ego veh vehicle car")
_QUANTITIES = {"speed": "speed", "acceleration": "acceleration", "time": "time", "delay": "time"}
_ID = word_set("id no nr num number name index")


def casefold(text: str) -> str:
    """Normalise the case and the spaces of a text, so that names can be compared."""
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
        """Whether the name has text in brackets, which may be an unknown unit."""
        return any(inside.strip(" -") for inside in self._bracketed)

    def unit(self, quantity: str) -> Unit | None:
        """The unit of `quantity` given in brackets or at the end, as in speed_km_h."""
        endings = ["".join(self.words[-count:]) for count in (4, 3, 2, 1)]
        if quantity in ("time", "length") and re.search(r"m/s", self._plain, re.IGNORECASE):
            return None
        if self.words[-1:] == ["min"] and self.suggests("delay"):
            endings = self.words[-2:-1]  # the least delay, and not one in minutes
        candidates = [*reversed(self._bracketed), *endings]
        return next(filter(None, (find_unit(text, quantity) for text in candidates)), None)

    def suggests(self, role: str) -> bool:
        """Whether the name suggests this role, which is a key of `ROLES`."""
        if role == self.role:
            return True
        (keywords, names, excluded), words = ROLES[role], self.words
        inside = (word for text in self._bracketed for word in text.lower().split("/"))
        if excluded & {*words, *inside}:
            return False
        if role == "distance" and not set(words) <= _DISTANCE_WORDS:
            return False  # a gap, or a pedal's position
        if self.is_only(*names) or keywords & {*words, "".join(words)}:
            return True
        if words and words[0] in names:  # such as v_kmh or v_leader
            names_a_car = len(words) == 2 and words[0] in ("v", "a") and words[1] in _CAR_WORDS
            if names_a_car or (role in ("speed", "acceleration", "time") and self.unit(role)):
                return True
        # A unit alone, as in cycMps. Not `ms`, which may as well be milliseconds.
        is_a_unit = words[-1:] in (["mps"], ["mph"], ["kmh"], ["kph"]) or words == ["km", "h"]
        return role == "speed" and is_a_unit

    def is_only(self, *names: str) -> bool:
        """Whether the name is one of these words, alone or with a number."""
        letters = [word for word in self.words if not word.isdigit()]
        return len(letters) == 1 and letters[0] in names

    @property
    def names_a_vehicle(self) -> bool:
        """Whether the column tells vehicles or drives apart, as `Vehicle_ID` or `trip` does."""
        words = set(self.words)
        return self.role == "vehicle" or (bool(_VEHICLE & words) and words <= _VEHICLE | _ID)

    @property
    def is_set_point(self) -> bool:
        """Whether it names a set point or a command, and not a measurement."""
        return bool(_SET_POINT & set(self.words))

    @property
    def is_other_motion(self) -> bool:
        """Whether a word such as `engine` or `limit` shows that it is not the car's motion."""
        return bool(ROLES["speed"].excluded & set(self.words))

    def rank_for(self, role: str) -> tuple[bool, bool, int]:
        """A sort key that puts first the likeliest name for a role: one with few other words."""
        others = set(self.words) - ROLES[role].keywords - _NEUTRAL_WORDS
        quantity = _QUANTITIES.get(role)
        has_unit = quantity is not None and self.unit(quantity) is not None
        is_vague = bool(others) and not has_unit
        return self.is_set_point, is_vague, len(others) + (not self.suggests(role))

    def may_be_status_of(self, role: str) -> bool:
        """Whether the name suggests the role once "status" is dropped, as in `speed_status`."""
        return Name(" ".join(word for word in self.words if word != "status")).suggests(role)

    def has_unit_of(self, quantity: str) -> bool:
        """Whether its brackets hold a unit of `quantity`, and no word rules it out."""
        units = (text for text in self._bracketed if "/" in text or "ph" in text)
        return any(find_unit(u, quantity) for u in units) and not self.is_other_motion


def look_up(names: Sequence[Name], wanted: str) -> list[int]:
    """The columns named `wanted`: exactly, or else ignoring case, a unit or a leading path."""
    text, words = casefold(wanted), Name(wanted).words
    in_path = re.compile(rf"(.*[./])?{re.escape(text)}(:\w+)?( \(.*\))?")
    tests: list[Callable[[Name], object]] = [
        lambda name: name.text == wanted,
        lambda name: casefold(name.text) == text,
        lambda name: name.words == words and words and not text.isdecimal(),
        lambda name: in_path.fullmatch(casefold(name.text)) and not text.isdecimal(),
    ]
    found = ([k for k, name in enumerate(names) if test(name)] for test in tests)
    return next(filter(None, found), [])


def velocities(names: Sequence[Name]) -> list[list[int]]:
    """The columns of each velocity that has at least its two horizontal components."""

    def is_velocity(stem: Name) -> bool:
        is_twist = "linear" in stem.words and not stem.suggests("acceleration")  # ROS's Twist
        is_named = ROLES["speed"].keywords & set(stem.words) or "v" in stem.words
        return bool(is_twist or is_named) and not stem.is_other_motion

    return _vectors(names, is_velocity)


def position_vectors(names: Sequence[Name]) -> list[list[int]]:
    """The columns of each position in a plane or in space."""
    return _vectors(names, lambda stem: set(stem.words) <= _POSITION_WORDS)


def _vectors(names: Sequence[Name], is_wanted: Callable[[Name], bool]) -> list[list[int]]:
    """Group the columns whose names differ only in an axis, if the rest of the name is wanted."""
    found: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for k, name in enumerate(names):
        words = [part for word in name.words for part in _split_axis(word)]
        if len(axes := [word for word in words if word in _AXES]) == 1:
            frame, axis = _AXES[axes[0]]
            found[" ".join(word for word in words if word not in _AXES), frame][axis] = k
    return [
        [columns[axis] for axis in sorted(columns)]
        for (stem, _), columns in found.items()
        if columns.keys() >= {0, 1} and is_wanted(Name(stem))
    ]


def _split_axis(word: str) -> list[str]:
    """Split a word such as "vx" into its quantity and its axis."""
    joined = _WITH_AXIS.fullmatch(word)
    return [part for part in joined.groups() if part] if joined else [word]
