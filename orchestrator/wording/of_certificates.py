"""Puts the certificate of one design, or those of a grid of designs, into tables and sentences.

ν is a multiplier in the paper's LMI. docs/guide/certificate.md explains each figure.
"""

from collections.abc import Callable, Iterator, Sequence
from math import ceil, floor, inf

from orchestrator.certificate.advice import FAST_SINE_NOTE, LONGEST_SEARCHED
from orchestrator.certificate.answer import Certificate, DesignCase, LinkAnswer
from orchestrator.certificate.lmi import LmiSolution
from orchestrator.certificate.reasons import vehicles
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.wording.of_studies import shown
from orchestrator.wording.tables import TextTable, cell, tabulate

Rows = list[tuple[str, str]]
"""Figures, each as its name and its value."""

_COLUMNS = {
    "status": ("status", ""),
    "min_headway": ("least\nheadway\n(s)", ".3f"),
    "set_by": ("set by", ""),
    "slow_sines_headway": ("headway\nup to\n1 Hz (s)", ".3f"),
    "mean_response_headway": ("for mean\nresponse\n(s)", ".3f"),
    "max_mati": ("longest\nMATI\n(s)", ".3f"),
    "max_delay": ("greatest\ndelay\n(s)", ".4f"),
    "min_speed": ("least\nspeed\n(m/s)", ".1f"),
    "exact_min_headway": ("headway if\nperiodic\n(s)", ".3f"),
    "method": ("test", ""),
    "peak_gain": ("worst\ngain", ".4f"),
    "head_to_tail_gain": ("head to\ntail", ".4g"),
}
_SHORT = {"chi": "χ", "acceleration": "accel."}


def table_of_designs(cases: Sequence[DesignCase]) -> TextTable:
    """A row for each design of a grid, with its settings, its status and its margins."""
    rows = [
        {f"varied {key}": shown(value) for key, value in case.settings.items()}
        | case.rounded_figures
        | ({"max_mati": "any"} if case.max_mati == LONGEST_RUN else {})
        | {"set_by": _set_by(case), "max_delay": case.max_delay and _delay(case.max_delay)}
        for case in cases
    ]
    varied = {f"varied {key}": (key.replace(".", ".\n"), "") for key in cases[0].settings}
    has_slow = any(case.slow_sines_headway for case in cases)
    return tabulate(varied | _COLUMNS, rows, essential_columns=len(varied) + 3 + has_slow)


def remarks_on_designs(cases: Sequence[DesignCase], notes: Sequence[str]) -> Iterator[str]:
    """How many designs are certified, why any is not covered, and the notes on them all."""
    yield (
        f"Certified: {sum(case.certified for case in cases)} of {len(cases)} designs. "
        "Each figure is the best that is proven with all else as in its row. "
        "--json has each design's reason, advice and notes."
    )
    yield from (case.reason for case in cases if not case.covered)
    yield from notes
    if any(case.slow_sines_headway for case in cases):
        yield FAST_SINE_NOTE
    if {case.headway_signal for case in cases} >= {"chi", "acceleration"}:
        yield (
            "Like cars are judged in χ, and unlike cars in acceleration, however little they "
            "differ. Headways that are set by different signals do not compare."
        )


def is_mixed(certificate: Certificate) -> bool:
    """Whether some pair is not of like cars under the paper's law."""
    return any(pair.signal != "chi" for pair in certificate.links)


def figures_of(certificate: Certificate, is_gamma_given: bool) -> Rows:
    """One design's margins, and the figures of the tests that apply to it."""
    rows = [("longest interval between packets (s)", _figure(certificate.longest_interval))]
    if proven := certificate if certificate.covered else certificate.until_limit:
        longest = "longest certified MATI" if certificate.gamma_proven else "longest MATI at this γ"
        until = "" if certificate.covered else ", within limits"
        rows.append((f"{longest}{until} (s)", _limit(proven.max_mati, floor)))
        rows.append((f"least certified headway{until} (s)", _limit(proven.min_headway, ceil)))
        rows += _headway_rows(certificate)
    if certificate.max_delay is not None:
        rows.append(("greatest certified delay (s)", _delay(certificate.max_delay)))
    if exact := certificate.exact:
        link = "exact, for periodic sending" if exact.period else "exact"
        rows += [
            (f"{link}: longest MATI (s)", _limit(exact.max_mati, floor)),
            (f"{link}: least headway (s)", _limit(exact.min_headway, ceil)),
            (f"{link}: worst gain", _figure(exact.peak_gain)),
            (f"{link}: critical frequency (Hz)", _figure(exact.frequency)),
        ]
    if is_mixed(certificate):
        rows += _gain_rows(certificate)
    if certificate.longest_interval is None:  # no link carries packets
        rows = [row for row in rows[1:] if "MATI" not in row[0]]
    elif is_mixed(certificate) and proven and proven.max_mati is None:  # a note says why
        rows = [row for row in rows if "MATI" not in row[0]]
    if is_gamma_given or certificate.method in ("paper", "real-packet"):
        rows += _gamma_rows(certificate)
    return rows


def _headway_rows(certificate: Certificate) -> Rows:
    others = {
        "least headway for sines up to 1 Hz (s)": certificate.slow_sines_headway,
        "least headway for the mean response (s)": certificate.mean_response_headway,
    }
    signal, frequency = certificate.headway_signal, certificate.headway_frequency
    rows = [("its signal", _SHORT.get(signal, signal))] if signal else []
    if frequency is not None:
        rows.append(("the frequency that sets it (Hz)", f"{frequency:.2g}"))
    return rows + [(name, _limit(value, ceil)) for name, value in others.items() if value]


def _gain_rows(certificate: Certificate) -> Rows:
    of_means = certificate.mean_response_head_to_tail_gain
    figures = {
        "worst gain of a pair": (certificate.peak_gain, ".4f"),
        "its frequency (Hz)": (certificate.frequency, ".3g"),
        "head-to-tail gain in acceleration": (certificate.head_to_tail_gain, "#.5g"),
        "product of the mean responses, up to 1 Hz": (of_means, "#.5g"),
    }
    return [(name, format(value, form)) for name, (value, form) in figures.items() if value]


def _gamma_rows(certificate: Certificate) -> Rows:
    paper, beyond = certificate.paper, "beyond the hard limit"
    outcome = {True: "holds", False: "fails"}
    papers = outcome[paper.holds]
    if not paper.holds and (paper.expected_tan or inf) <= (paper.threshold or 0):
        papers = "fails: a delay reaches the MATI"
    return [
        ("γ" if certificate.gamma_proven else "γ (not proven)", _figure(certificate.gamma)),
        ("ν at the least γ", _figure(certificate.nu)),
        ("hard limit π/(2γ) (s)", _figure(certificate.hard_limit)),
        ("paper's test: E[tan γd]", _figure(paper.expected_tan, beyond)),
        ("paper's test: threshold", _figure(paper.threshold, beyond)),
        ("paper's test, for ideal-reset", papers),
        ("real-packet test, for acknowledged", outcome[certificate.real_packets_hold]),
    ]


def tables_of_pairs(certificate: Certificate) -> tuple[TextTable, TextTable]:
    """Two tables with a row for each kind of pair: its answer, and its least headways if any."""
    answers, headways = [], []
    for pair in sorted(certificate.links, key=lambda pair: pair.followers):
        followers = vehicles(pair.followers).split(" ", 1)[1]
        signal = "χ" if pair.signal == "chi" else pair.signal
        answers.append([followers, pair.status, signal, pair.scope, cell(pair.peak_gain, ".4f")])
        if pair.min_headway or pair.mean_response_headway:
            least = {
                name: (headway := getattr(pair, name)) and _limit(headway, ceil)
                for name in ("min_headway", "slow_sines_headway", "mean_response_headway")
            }
            headways.append({"followers": followers, "set_by": _set_by(pair)} | least)
    return (
        TextTable(["followers", "status", "signal", "scope", "worst\ngain"], answers, 1),
        tabulate({"followers": ("followers", "")} | _COLUMNS, headways),
    )


def lmi_in_words(solution: LmiSolution) -> Iterator[str]:
    """What the solver says of the paper's LMI, and what the frequency domain says."""
    yield (
        f"LMI at ε = {solution.epsilon:g}, ρ = {solution.rho:g}: Clarabel says "
        f"{solution.solver_status}, with γ = {cell(solution.gamma, '.4f')}, "
        f"ν = {cell(solution.nu, '.4f')} and a residual of {cell(solution.residual, '.1e')}."
    )
    if solution.frequency_domain_gamma is None:
        yield "The LMI has no solution at ε = 0 with ρ > 0, whatever a solver says."
    else:
        yield (
            f"The frequency domain gives γ = {solution.frequency_domain_gamma:.4f}. "
            f"The solver's answer is {'verified' if solution.verified else 'NOT verified'}."
        )


def _set_by(answer: Certificate | LinkAnswer) -> str | None:
    """The signal that sets the least headway, and the frequency if that is known."""
    if not (signal := answer.headway_signal):
        return None
    at = f", {answer.headway_frequency:.2g} Hz" if answer.headway_frequency is not None else ""
    return _SHORT.get(signal, signal) + at


def _delay(greatest: float) -> str:
    return f"at least {greatest:g}" if greatest >= LONGEST_SEARCHED else _limit(greatest, floor)


def _figure(value: float | None, otherwise: str = "none") -> str:
    return "any" if value == LONGEST_RUN else otherwise if value is None else f"{value:.4f}"


def _limit(value: float | None, rounded: Callable[[float], int]) -> str:
    """A proven limit to four decimals, `rounded` up or down to the side on which it still holds."""
    return _figure(value and rounded(round(value * 10_000, 6)) / 10_000)
