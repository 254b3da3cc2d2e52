"""Classifies one line of ping's output by its shape, since its words may be in any language."""

import re
from enum import Enum, auto
from typing import NamedTuple

from orchestrator.reading.tables.stamps import is_stamp

_MILLISECONDS = {"s": 1e3, "µs": 1e-3, "μs": 1e-3, "us": 1e-3, "usec": 1e-3, "ns": 1e-6}
_NUMBER = r"(\d{1,9}(?:[.,]\d{1,9})?)"
_TIME = re.compile(
    rf"[^\W\d] ?[=<] ?{_NUMBER} ?(?:(msec|ms|мсек|мс|毫秒|ミリ秒|[µμun]s|usec|s)(?!\w)"
    r"|[^\d\s=]{1,6}(?= TTL=))"  # Windows gives milliseconds, in whatever spelling
)
_BARE_TIME = re.compile(rf": {_NUMBER} ?(ms)$")
_ADDRESS = re.compile(
    r"(?<![\w.])(?:\d{1,3}(?:\.\d{1,3}){3}|[0-9a-f:]*::[0-9a-f:]*[0-9a-f]|(?:[0-9a-f]{1,4}:){7}[0-9a-f]{1,4})"
)
_NAME = re.compile(r"([\w.-]+) ?[(\[]")
_SEQUENCE = re.compile(r"(?:seq|req)[= ](\d{1,9})|=(\d{1,9}) \w+=\d+ \w+ ?[=<]")
_PING_WORDS = re.compile(r"icmp_[sr]eq|(ttl|hlim|rtt) ?= ?\d|bytes from|Reply from", re.IGNORECASE)
_AWAITED = re.compile(r"no answer yet|timeout for", re.IGNORECASE)
_FAILURE = re.compile(
    r"timed? ?out|unreachable|no (answer|response|reply|route)|fail|error|expired|exceeded|is down"
    r"|not find host|unknown host|not known|zeitüber|nicht erreichbar|fehler|dépassé|impossible"
    r"|défaillance|agotado|inaccesible|esgotado|inacessível|scaduta|raggiungibile|limit czasu"
    r"|vypršel|time-out|zaman aşımı|превышен|недоступ|сбой"
    r"|超时|逾時|无法访问|故障|タイムアウト|到達できません|만료",
    re.IGNORECASE,
)
_SHELL_OUTPUT = re.compile(
    r"^(>>|PS[ >]|[A-Z]:\\\S*>|\S+@\S+[$#] |[$#] )|[a-z](Error|Exception)\b|Traceback|ErrorId"
)
"""A shell's prompt or a script's error message, which may read like a failed probe."""
_REMARK = re.compile(r"control-|ctrl|^\W*$|^\S*[>$#] ?|statisti|redirect", re.IGNORECASE)
_WINDOWS_TOTALS = re.compile(r"= ?(\d{1,9})[^=\d]{1,40}= ?(\d{1,9})[^=\d]{1,40}= ?(\d{1,9})")
_TWO_COUNTS = re.compile(r"(?<![\d.:/])(\d{1,9})(?= ?[^\d/]*[,，、][^\d/]*(\d{1,9})(?![\d.:/]))")
_PERCENT = re.compile(rf"{_NUMBER} ?%|% ?{_NUMBER}")
_SLASHED_TOTALS = re.compile(r"(?:packets sent/received:|xmt/rcv/%loss =) (\d{1,9})/(\d{1,9})")
_ENGLISH_TOTALS = re.compile(r"(\d{1,9}) packets transmitted, (\d{1,9})")
_FPING = re.compile(r"(?:\[[\d.:\- ]+\] )?(\S+) +: +(.*)")
_FPING_PROBE = re.compile(rf"\[(\d{{1,9}})\], (?:\d+ bytes, {_NUMBER} ms|timed out)")
_FPING_LIST = re.compile(r"(?:\d{1,9}\.\d{1,9}|\d{1,6}|-)(?: (?:\d{1,9}\.\d{1,9}|\d{1,6}|-))+")


class Kind(Enum):
    """The kinds of line in ping's output."""

    HEADER = auto()
    REPLY = auto()
    AWAITED = auto()
    """A probe is overdue, and its reply may still come."""
    FAILURE = auto()
    TOTALS = auto()
    RUNNING_TOTALS = auto()
    """Windows' totals, which may also appear during a run, and count error replies as received."""
    LIST = auto()
    """All of fping's times in one line."""
    UNKNOWN = auto()


class Line(NamedTuple):
    """What one line says about the probes. `number` is its sequence number."""

    kind: Kind
    address: str = ""
    number: int | None = None
    milliseconds: float = float("nan")
    counts: tuple[int, int] = (0, 0)
    """How many probes were sent, and how many were answered."""
    listed: tuple[float, ...] = ()
    """The times in a `LIST` line, in ms, with NaN for a loss."""
    text: str = ""
    """A header's name for its host, or the words of a failure or of an unknown line."""
    names_its_host: bool = False
    """Whether the line starts with its host, as all of fping's lines do."""


def is_surely_ping(text: str, line: Line) -> bool:
    """Whether only ping, fping or irtt would write this line."""
    if line.kind is Kind.LIST:
        return bool(re.search(r"[.:]\w+ +: .*\d\.\d", text))
    if line.kind in (Kind.TOTALS, Kind.RUNNING_TOTALS):
        return not text.startswith(("#", "%"))
    return line.names_its_host or (line.kind is not Kind.UNKNOWN and bool(_PING_WORDS.search(text)))


def read_line(text: str) -> Line | None:
    """What a line says of the probes, or None for a remark or a duplicate."""
    text = text.strip()
    if (fping := _FPING.fullmatch(text)) and (line := _fping_line(fping[1], fping[2])):
        return line
    text = text[:300]
    if text.endswith("!)") and "=" in text:  # (DUP!)
        return None
    addresses = _ADDRESS.findall(text)
    # The target is first in "PING target from source", and last in "PING6 source --> target".
    address = addresses[-1 if "-->" in text else 0] if addresses else ""
    found = _SEQUENCE.search(text)
    number = int(found[1] or found[2]) if found else None
    times = _TIME.findall(text) or (_BARE_TIME.findall(text) if address else [])
    if (len(times) == 1 and (address or found or _PING_WORDS.search(text))) or (times and found):
        value, unit = times[0]
        milliseconds = float(value.replace(",", ".")) * _MILLISECONDS.get(unit, 1.0)
        return Line(Kind.REPLY, address, number, milliseconds)
    if not times and (totals := _totals(text)):
        return totals
    if _is_header(text, address):
        names = [name for name in _NAME.findall(text) if not name.startswith("PING")]
        name = names[0] if names and not names[0].isdecimal() else address or text.split()[-1]
        return Line(Kind.HEADER, address or name, text=name)
    if text.startswith("---") and len(words := text.split()) > 2:
        return Line(Kind.UNKNOWN, words[1])  # the heading of a host's totals
    if number is None and _SHELL_OUTPUT.search(text):
        return None
    if number is not None or (_FAILURE.search(text) and not _PERCENT.search(text)):
        kind = Kind.AWAITED if _AWAITED.search(text) else Kind.FAILURE
        return Line(kind, number=number, text=text)
    if times or _REMARK.search(text) or is_stamp(text) or not re.search(r"[^\W\d]{3}", text):
        return None
    return Line(Kind.UNKNOWN, text=re.sub(r"\d+", "0", text))


def _is_header(text: str, address: str) -> bool:
    if re.search(r"(^|[\d\]:] )PING6?[ (][^:]|\[Connecting\]", text):
        return True
    size = re.search(r"(?<![\w:./-])\d{1,5} ?[^\W\d][^\d=]*[:：]$", text)  # "32 bytes of data:"
    return bool(address and size)


def _totals(text: str) -> Line | None:
    """Parse totals in any language: two counts that agree with a third or a percentage."""
    if known := _SLASHED_TOTALS.search(text) or _ENGLISH_TOTALS.search(text):
        return Line(Kind.TOTALS, counts=(int(known[1]), int(known[2])))
    if windows := _WINDOWS_TOTALS.search(text):
        sent, received, lost = map(int, windows.groups())
        if 0 < sent == received + lost:
            return Line(Kind.RUNNING_TOTALS, counts=(sent, received))
    if percent := _PERCENT.search(text):
        share = float((percent[1] or percent[2]).replace(",", "."))
        has_words = re.search(r"[^\W\d]{2}", text)
        for pair in _TWO_COUNTS.findall(text[: percent.start()]):
            sent, received = map(int, pair)
            if has_words and sent and abs(100 * (1 - received / sent) - share) <= 1:
                return Line(Kind.TOTALS, counts=(sent, received))
    return None


def _fping_line(host: str, rest: str) -> Line | None:
    """Parse the `rest` of a line of fping, after the host's name."""
    line = Line(Kind.LIST, host, names_its_host=True)
    if probe := _FPING_PROBE.match(rest):
        milliseconds = float((probe[2] or "nan").replace(",", "."))
        kind = Kind.REPLY if probe[2] else Kind.AWAITED
        return line._replace(kind=kind, number=int(probe[1]), milliseconds=milliseconds)
    if totals := _SLASHED_TOTALS.match(rest):
        return line._replace(kind=Kind.TOTALS, counts=(int(totals[1]), int(totals[2])))
    if _FPING_LIST.fullmatch(rest):
        return line._replace(listed=tuple(float(c.replace("-", "nan")) for c in rest.split()))
    return None
