"""Counts the probes to one host. Sequence numbers, failure lines and totals all have a say."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile
from math import isnan, nan

from orchestrator.reading.context import Reading, counted
from orchestrator.reading.formats.ping.lines import Kind, Line

MOST_PROBES = 2_000_000
WRAP = 2**16


def round_trips(lines: list[Line], reading: Reading) -> list[float]:
    """Of all the lines about one host: in milliseconds, with NaN for each probe that was lost."""
    probes = _Probes(reading)
    for line in lines:
        probes.add(line)
    probes.end_run()
    return probes.round_trips


@dataclass
class _Probes:
    """Takes the lines about one host. A file may hold many runs of ping, one after another."""

    reading: Reading
    round_trips: list[float] = field(default_factory=list)
    _run: list[Line] = field(default_factory=list)
    _settled: dict[int, str] = field(default_factory=dict)
    """The numbers in this run that have had their reply or their failure, and from where."""
    _latest: int | None = None
    _has_header: bool = False
    _counted: tuple[int, int] | None = None
    """The last totals, if no header has come since."""

    def add(self, line: Line) -> None:
        """Take the next line."""
        if line.kind is Kind.HEADER:
            self.end_run()
            self._has_header, self._counted = True, None
        elif line.kind in (Kind.TOTALS, Kind.RUNNING_TOTALS):
            self.end_run(line._replace(counts=self._since_last_totals(line)))
            self._counted = line.counts
        elif line.kind is Kind.LIST:  # it repeats whatever lines fping has shown
            self._run = []
            self.end_run()
            self.round_trips += line.listed
        elif line.number is not None:
            self._add_numbered(line, line.number)
        elif line.kind is not Kind.UNKNOWN or self._run or self._has_header:
            self._run.append(line)

    def _add_numbered(self, line: Line, number: int) -> None:
        if self._latest is not None and self._latest - number > 0.75 * WRAP:
            number += WRAP * round((self._latest - number) / WRAP)
        if number in self._settled:
            senders = {line.address, self._settled[number]}
            is_echo = self._has_header and number == self._latest
            if is_echo or (len(senders) == 2 and all(senders)):
                return  # a duplicate, or another host's answer to the same broadcast
            if line.kind is Kind.REPLY or not self._has_header:
                self.end_run()  # the numbers start over
                number %= WRAP
        if line.kind is not Kind.AWAITED and not (line.kind is Kind.FAILURE and self._has_header):
            self._settled[number] = line.address
        self._latest = number
        self._run.append(line._replace(number=number))

    def _since_last_totals(self, totals: Line) -> tuple[int, int]:
        sent, received = totals.counts
        if totals.kind is Kind.RUNNING_TOTALS and self._counted:
            seen = sum(line.kind is not Kind.UNKNOWN for line in self._run)
            if sent - self._counted[0] >= seen and received >= self._counted[1]:
                return sent - self._counted[0], received - self._counted[1]
        return sent, received

    def end_run(self, totals: Line | None = None) -> None:
        """Count the lines so far, against their totals if there are any."""
        sent = totals.counts[0] if totals else None
        replies = [line for line in self._run if line.kind is Kind.REPLY]
        is_numbered = any(line.number is not None for line in replies or self._run)
        probes = self._by_number(sent) if is_numbered else self._by_line(sent)
        if totals:
            self._check_count(sent or 0)
            probes = self._against(totals, probes + [nan] * ((sent or 0) - len(probes)))
        elif replies:
            self._note_failures_at_the_end()
        self.round_trips += probes
        self._run, self._settled, self._latest, self._has_header = [], {}, None, False

    def _note_failures_at_the_end(self) -> None:
        """With no totals and no number to vouch for them, they may be some other program's."""
        last = list(takewhile(lambda line: line.kind is not Kind.REPLY, reversed(self._run)))
        if found := [line for line in last if line.kind is Kind.FAILURE and line.number is None]:
            example = f"{found[-1].text!r:.60}"
            self.reading.note(f"Took failures after the last reply as losses, such as {example}.")

    def _check_count(self, more: int) -> None:
        if len(self.round_trips) + more > MOST_PROBES:
            raise self.reading.error(f"counts more than {MOST_PROBES} probes. Check its numbers.")

    def _by_number(self, sent: int | None) -> list[float]:
        numbers = [line.number for line in self._run if line.number is not None]
        # Linux counts from 1, and others from 0. With no header, the log's start may be cut off.
        is_whole = self._has_header or (sent is not None and max(numbers) <= sent)
        first = min(*numbers, 1) if is_whole else min(numbers)
        self._check_count(max(numbers) - first)
        probes = [nan] * (max(numbers) - first + 1)
        after_last_reply = 0
        for line in self._run:
            if line.number is not None:
                after_last_reply = 0 if line.kind is Kind.REPLY else -len(self._run)
                if line.kind is Kind.REPLY:
                    probes[line.number - first] = line.milliseconds
            elif line.kind is Kind.FAILURE:
                after_last_reply += 1
        return probes + [nan] * (after_last_reply if sent is None else 0)

    def _by_line(self, sent: int | None) -> list[float]:
        """Windows numbers nothing, but gives each probe a line."""
        replies = [n for n, line in enumerate(self._run) if line.kind is Kind.REPLY]
        failures = [
            n for n, line in enumerate(self._run) if line.kind in (Kind.FAILURE, Kind.AWAITED)
        ]
        unknown = {n: line.text for n, line in enumerate(self._run) if line.kind is Kind.UNKNOWN}
        if sent is None:
            often = Counter(unknown.values())
            inside = range(min(replies, default=0), max(replies, default=0))
            unknown = {n: text for n, text in unknown.items() if n in inside or often[text] > 1}
            if unknown:
                example = f"{next(iter(unknown.values()))!r:.50}"
                self.reading.note(
                    f"Took lines that are no reply as lost probes, such as {example}."
                )
        lost = [*failures, *unknown][: None if sent is None else max(0, sent - len(replies))]
        return [self._run[n].milliseconds for n in sorted(replies + lost)]

    def _against(self, totals: Line, probes: list[float]) -> list[float]:
        """Replies that the totals count and the file lacks were cut out of it, and not lost."""
        (sent, received), reading = totals.counts, self.reading
        arrived = [probe for probe in probes if not isnan(probe)]
        excused = sum(line.kind is not Kind.REPLY for line in self._run)
        absent = received - len(arrived) - (excused if totals.kind is Kind.RUNNING_TOTALS else 0)
        if absent <= 0:
            return probes
        problem = f"totals count {counted(received, 'answer')}, and it lists {len(arrived)}"
        if not arrived and not self.round_trips:
            raise reading.error(f"its {problem}. Log every reply: run ping without -q or -f.")
        if not arrived:
            if not reading.options.trust:
                mend = f"Add {reading.option('trust')} to leave that run out."
                raise reading.error(f"one run's {problem}. {mend}", {"trust": True})
            reading.note(f"Left out a run whose {problem}.")
            return []
        if sent > received and absent > max(2, received / 20) and not reading.options.trust:
            raise reading.error(
                f"its {problem}. Use the whole log; or add {reading.option('trust')} to take these "
                "delays with the totals' share of losses.",
                {"trust": True},
            )
        reading.note(f"One run's {problem}. Its share of losses is that of the totals.")
        lost = -((sent - received) * len(arrived) // -received)
        return arrived + [nan] * lost
