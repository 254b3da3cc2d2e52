"""What a column's name says: its words, its unit, and what it may hold."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from orchestrator.reading.tables.units import Unit, find_unit

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\da-zA-Z_]+")


def word_set(text: str) -> frozenset[str]:
    """The words of a text, for writing long lists of them."""
    return frozenset(text.split())


_NOT_THE_CARS = word_set(
    "average avg ave mean max maximum min minimum limit std error err accuracy uncertainty valid "
    "flag engine motor fan pump turbo shaft rpm rad wind air sound angular yaw vertical lateral "
    "lat relative rel delta diff difference set cruise pedal status mode vert gyro rotation "
    "steering direction heading bearing download upload rotational eng switch cov covariance "
    "variance средняя максимальная"
)
_NOT_A_PLACE = word_set(
    "accuracy error err std sd sigma acc accel acceleration g vel velocity speed v a jerk force "
    "offset dist distance slip control term range"
)
_OF_A_DISTANCE = word_set(
    "distance dist odometer odo position pos total cumulative cum travelled traveled driven trip "
    "vehicle gps longitudinal in m km mi ft meters metres miles"
)
# Words that mark a role; whole names that do; and words that rule it out.
ROLES = {
    "speed": (
        word_set(
            "speed speeds velocity velocities vel spd vss sog groundspeed vehiclespeed gpsspeed "
            "geschwindigkeit vitesse velocidad velocidade velocit snelheid hastighet "
            "скорость 速度 车速 車速 속도"
        ),
        word_set("v"),
        _NOT_THE_CARS,
    ),
    "acceleration": (
        word_set("acceleration accelerations accel acc beschleunigung ускорение 加速度"),
        word_set("a ax"),
        _NOT_THE_CARS,
    ),
    "time": (
        word_set(
            "time timestamp stamp datetime date elapsed seconds secs utc epoch tow millis "
            "gpstime zeit uhrzeit zeitstempel temps tiempo tempo tijd время 时间 時間 時刻 시간"
        ),
        word_set("t ts s sec ms times timestamps"),
        word_set("headway gap collision ttc zone delta step interval remaining week"),
    ),
    "frame": (
        word_set("frame frames"),
        word_set("sample tick step timestep"),
        word_set("total count rate"),
    ),
    "delay": (
        word_set(
            "delay delays latency latencies rtt owd ping lag roundtrip responsetime "
            "latenz 延迟 时延"
        ),
        word_set(""),
        word_set("jitter std variation id seq count number"),
    ),
    "sequence": (
        word_set("seq seqno seqnum sequence packetid packetno pktid msgid messageid"),
        word_set("sn packet pkt counter"),
        word_set("ack"),
    ),
    "weight": (
        word_set("count counts frequency freq occurrences probability prob pdf pmf weight"),
        word_set("n share fraction percent percentage density samples packets"),
        word_set("hop hops retry retries byte bytes hz mhz ghz loss error cum cumulative"),
    ),
    "status": (word_set("status result outcome state"), word_set(""), word_set("")),
    "sent": (word_set("sent send tx pub transmit"), word_set(""), word_set("bytes size seq count")),
    "received": (
        word_set("received receive recv rx sub arrived arrival"),
        word_set(""),
        word_set("bytes size seq count"),
    ),
    "latitude": (word_set("latitude lat breitengrad 纬度"), word_set(""), _NOT_A_PLACE),
    "longitude": (word_set("longitude lon lng long längengrad 经度"), word_set(""), _NOT_A_PLACE),
    "distance": (word_set("distance dist odometer odo position pos"), word_set(""), word_set("")),
    "date": (word_set(""), word_set("date day datum fecha дата 日期 日付"), word_set("")),
    "duration": (word_set("duration dauer durée"), word_set(""), word_set("")),
    "vehicle": (word_set(""), word_set(""), word_set("")),
    "value": (word_set(""), word_set("value val reading wert"), word_set("")),
    "unit": (word_set(""), word_set("unit units einheit"), word_set("")),
}
_VEHICLE = word_set("vehicle veh car track trip driver agent object trajectory vin id vehicleid")
_TARGET = word_set("target desired reference ref setpoint command commanded cmd demand requested")
_PLAIN = word_set("vehicle veh car ego gps gnss obd ground based")
_WHOSE = word_set("lead leader follow follower ego veh vehicle car")
_QUANTITIES = {"speed": "speed", "acceleration": "acceleration", "time": "time", "delay": "time"}
_LABEL = word_set("id no nr num number name index")


def fold(text: str) -> str:
    """For comparing what people type."""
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
    def words(self) -> list[str]:
        """Those outside brackets."""
        return [word.lower() for word in _WORD.findall(_BRACKETS.sub(" ", self._plain))]

    @property
    def has_brackets(self) -> bool:
        """Something stands in brackets, which may be a unit that we do not know."""
        return any(inside.strip(" -") for inside in _BRACKETS.findall(self._plain))

    def unit(self, quantity: str) -> Unit | None:
        """In brackets, or at the end, as in speed_km_h."""
        endings = ["".join(self.words[-count:]) for count in (4, 3, 2, 1)]
        if quantity in ("time", "length") and re.search(r"m/s", self._plain, re.IGNORECASE):
            return None
        if self.words[-1:] == ["min"] and self.suggests("delay"):
            endings = self.words[-2:-1]  # the least delay, and not one in minutes
        candidates = [*reversed(_BRACKETS.findall(self._plain)), *endings]
        return next(filter(None, (find_unit(text, quantity) for text in candidates)), None)

    def suggests(self, role: str) -> bool:
        """Whether the column may hold what one of the `ROLES` names."""
        if role == self.role:
            return True
        if role == "distance" and not set(self.words) <= _OF_A_DISTANCE:
            return False  # a gap, or a pedal's position
        marks, names, against = ROLES[role]
        inside = {
            word for text in _BRACKETS.findall(self._plain) for word in text.lower().split("/")
        }
        if self.is_just(*names) or (
            self.words[:1] in ([n] for n in names) and (self._has_unit(role) or self._says_whose())
        ):
            return not against & {*self.words, *inside}
        marked = marks & {*self.words, "".join(self.words)} or self._is_only_a_speed_unit(role)
        return bool(marked) and not against & {*self.words, *inside}

    def _has_unit(self, role: str) -> bool:
        return role in ("speed", "acceleration", "time") and self.unit(role) is not None

    def _says_whose(self) -> bool:
        """Such as v_leader."""
        return len(self.words) == 2 and self.words[0] in ("v", "a") and self.words[1] in _WHOSE

    def _is_only_a_speed_unit(self, role: str) -> bool:
        """Such as cycMps. Not `ms`, which may as well be milliseconds."""
        one_word = self.words[-1:] in (["mps"], ["mph"], ["kmh"], ["kph"])
        return role == "speed" and (one_word or self.words == ["km", "h"])

    def is_just(self, *names: str) -> bool:
        """One of these words, alone or with a number."""
        letters = [word for word in self.words if not word.isdigit()]
        return len(letters) == 1 and letters[0] in names

    @property
    def names_a_vehicle(self) -> bool:
        """Such as `Vehicle_ID` or `trip`."""
        words = set(self.words)
        return self.role == "vehicle" or (bool(_VEHICLE & words) and words <= _VEHICLE | _LABEL)

    @property
    def is_a_target(self) -> bool:
        """It names what was wanted, and not what happened."""
        return bool(_TARGET & set(self.words))

    @property
    def is_of_something_else(self) -> bool:
        """It has a word such as `engine`, `wind` or `limit`."""
        return bool(_NOT_THE_CARS & set(self.words))

    def remoteness(self, role: str) -> tuple[bool, bool, int]:
        """Of the names that suggest a role, the likeliest is least: it says little but a unit."""
        others = set(self.words) - ROLES[role][0] - _PLAIN
        quantity = _QUANTITIES.get(role)
        has_unit = quantity is not None and self.unit(quantity) is not None
        is_bare = len(others) == 0
        return self.is_a_target, not (has_unit or is_bare), len(others) + (not self.suggests(role))

    def may_be_state_of(self, role: str) -> bool:
        """Such as `vehicle_speed_status`, which is a flag in some logs and the speed in others."""
        return Name(" ".join(word for word in self.words if word != "status")).suggests(role)

    def is_in(self, quantity: str) -> bool:
        """Its brackets hold a unit such as km/h, and nothing says that it is not the car's."""
        units = (text for text in _BRACKETS.findall(self._plain) if "/" in text or "ph" in text)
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
