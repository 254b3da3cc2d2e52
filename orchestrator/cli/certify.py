"""`platoon certify`: prints the certificate of one design, or a table of them for a grid.

ν is a multiplier in the paper's LMI. A pair's `scope` is the inputs that its test covers.
`until_limit` is the answer for as long as no car reaches a limit.
"""

from collections.abc import Callable
from dataclasses import asdict
from math import ceil, floor
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from orchestrator.cli.options import Force, Json, ScenarioName, Settings
from orchestrator.cli.terminal import print_json, print_table, progress_bar, say, wrapped
from orchestrator.errors import InputError
from orchestrator.wording.tables import cell, tabulate

if TYPE_CHECKING:
    from orchestrator.api.certificates import DesignMap
    from orchestrator.certificate.answer import Certificate, LinkAnswer
    from orchestrator.certificate.lmi import LmiSolution
    from orchestrator.scenario.model import Scenario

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
_SIGNALS_DIFFER = (
    "Like cars are judged in χ, and unlike cars in acceleration, however little they differ. "
    "Headways that are set by different signals do not compare."
)


def certify(
    scenario: ScenarioName = None,
    *,
    settings: Settings = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B", help="One axis of a grid. May be repeated.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the grid's table.")] = None,
    workers: Annotated[
        int | None, Option(help="Processes for the grid; by default one a core.")
    ] = None,
    witness: Annotated[
        Path | None, Option(metavar="DIR", help="If unstable, write a scenario that shows it.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the gain and the headway, or the grid.")
    ] = None,
    force: Force = False,
    gamma: Annotated[float | None, Option(help="Use only the γ tests, at this γ.")] = None,
    lmi: Annotated[bool, Option("--lmi", help="Also solve the paper's LMI with CVXPY.")] = False,
    epsilon: Annotated[float, Option(help="ε in the LMI.")] = 0.0,
    rho: Annotated[float, Option(help="ρ in the LMI.")] = 0.0,
    json: Json = False,
) -> None:
    """Decide whether any leader input grows down the string. Exits with 1 unless certified."""
    from orchestrator.api.certificates import certify
    from orchestrator.certificate.lmi import solve_lmi
    from orchestrator.planning.inputs import describe_input
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.scenario.merging import parse_settings, parse_variations

    if (epsilon or rho) and not lmi:
        raise InputError("--epsilon and --rho belong to the LMI. Add --lmi.")
    overrides = parse_settings(settings or [])
    if vary and (witness or lmi):
        raise InputError("--witness and --lmi are about one design. Leave out --vary.")
    if not vary and (csv or workers is not None):
        raise InputError("--csv and --workers belong to a grid. Add --vary.")
    _check_targets(plot, csv, force)
    if vary:
        with progress_bar("Certifying") as bar:
            grid = parse_variations(vary)
            found = certify(
                scenario, overrides, vary=grid, gamma=gamma, workers=workers, progress=bar
            )
        _output_map(found, csv, plot, json)
        raise Exit(0 if found.certified else 1)
    loaded = load_scenario(scenario, overrides)
    solution = solve_lmi(loaded, epsilon=epsilon, rho=rho) if lmi else None
    certificate = certify(scenario, overrides, gamma=gamma, witness=witness, force=force)
    drawn = str(plot) if plot and _draw(loaded, plot) else None
    if json:
        extra = {"plot": drawn} | ({"lmi": asdict(solution)} if solution else {})
        print_json(asdict(certificate) | extra)
    else:
        for entry in certificate.inputs:
            say(describe_input(entry))
        if solution:
            _show_lmi(solution)
        _show_certificate(certificate, at_gamma=gamma is not None)
        if certificate.witness_caveat:
            say(f"Saved {certificate.witness}", certificate.witness_caveat)
        elif certificate.witness:
            say(f"To see it grow: platoon study {quote(certificate.witness)}")
        elif witness:
            say("No witness is written, as the design is not shown to be unstable.")
        if plot:
            say(f"Saved {drawn}" if drawn else "No plot is drawn: no gain by frequency is known.")
    raise Exit(0 if certificate.certified else 1)


def _check_targets(plot: Path | None, csv: Path | None, force: bool) -> None:
    from orchestrator.storage.folders import check_target

    if plot:
        from orchestrator.reports.charts.static import check_format

        check_format(plot.suffix[1:])
    if csv and csv.suffix.lower() != ".csv":
        raise InputError(f"{csv}: the name must end in .csv.")
    for path in filter(None, (plot, csv)):
        check_target(path, force)


def _output_map(found: "DesignMap", csv: Path | None, plot: Path | None, json: bool) -> None:
    """Save and print the certificates of a grid of designs."""
    if csv:
        found.to_csv(csv, force=True)
    if plot:
        found.plot(plot, force=True)
    if json:
        print_json(asdict(found) | {"csv": csv and str(csv), "plot": plot and str(plot)})
    else:
        _show_map(found)
        say(*(f"Saved {path}" for path in (csv, plot) if path))


def _show_map(found: "DesignMap") -> None:
    from orchestrator.certificate.advice import FAST_SINE_NOTE
    from orchestrator.planning.inputs import describe_input
    from orchestrator.scenario.section import LONGEST_RUN
    from orchestrator.wording.of_studies import shown

    cases = found.cases
    say(*dict.fromkeys(describe_input(entry) for case in cases for entry in case.inputs))
    rows = [
        {f"varied {key}": shown(value) for key, value in case.settings.items()}
        | case.rounded_figures
        | ({"max_mati": "any"} if case.max_mati == LONGEST_RUN else {})
        | {"set_by": _set_by(case), "max_delay": case.max_delay and _delay(case.max_delay)}
        for case in cases
    ]
    varied = {f"varied {key}": (key.replace(".", ".\n"), "") for key in found.vary}
    has_slow = any(case.slow_sines_headway for case in cases)
    table = tabulate(varied | _COLUMNS, rows, kept=len(varied) + 3 + has_slow)
    print_table(table.headings, table.rows, left=len(varied) + 1, kept=table.kept)
    count = f"Certified: {sum(case.certified for case in cases)} of {len(cases)} designs."
    meaning = "Each figure is the best that is proven with all else as in its row."
    reasons = dict.fromkeys(case.reason for case in cases if not case.covered)
    more = "--json has each design's reason, advice and notes."
    notes = [*found.notes, *[FAST_SINE_NOTE] * has_slow]
    notes += [_SIGNALS_DIFFER] * (
        {case.headway_signal for case in cases} >= {"chi", "acceleration"}
    )
    say(*map(wrapped, [f"{count} {meaning} {more}", *reasons, *dict.fromkeys(notes)]))


def _set_by(answer: "Certificate | LinkAnswer") -> str | None:
    """The signal that sets the least headway, and the frequency if that is known."""
    if not (signal := answer.headway_signal):
        return None
    at = f", {answer.headway_frequency:.2g} Hz" if answer.headway_frequency is not None else ""
    return _SHORT.get(signal, signal) + at


def _delay(greatest: float) -> str:
    from orchestrator.certificate.advice import LONGEST_SEARCHED

    return f"at least {greatest:g}" if greatest >= LONGEST_SEARCHED else _limit(greatest, floor)


def _draw(scenario: "Scenario", path: Path) -> bool:
    from orchestrator.reports.charts.of_certificates import certificate_charts
    from orchestrator.reports.charts.static import save_figure

    if charts := certificate_charts(scenario):
        charts.sort(key=lambda chart: not any(it.in_legend for it in chart.series))
        save_figure([charts], path)  # the first has the legend
    return bool(charts)


def _figure(value: float | None, otherwise: str = "none") -> str:
    from orchestrator.scenario.section import LONGEST_RUN

    return "any" if value == LONGEST_RUN else otherwise if value is None else f"{value:.4f}"


def _limit(value: float | None, rounded: Callable[[float], int]) -> str:
    """A proven limit to four decimals, `rounded` up or down to the side on which it still holds."""
    return _figure(value and rounded(round(value * 10_000, 6)) / 10_000)


def _show_certificate(certificate: "Certificate", at_gamma: bool) -> None:
    """Print one certificate. `at_gamma` says whether the user gave γ."""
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
    if is_mixed := any(pair.signal != "chi" for pair in certificate.links):
        rows += _gain_rows(certificate)
    if certificate.longest_interval is None:  # no link carries packets
        rows = [row for row in rows[1:] if "MATI" not in row[0]]
    elif is_mixed and proven and proven.max_mati is None:  # a note says why there is none
        rows = [row for row in rows if "MATI" not in row[0]]
    if at_gamma or certificate.method in ("paper", "real-packet"):
        rows += _gamma_rows(certificate)
    if rows:
        print_table(["figure", "value"], rows, left=1)
    if is_mixed and len(certificate.links) > 1:
        _show_pairs(certificate)
    say(*filter(None, [certificate.reason, certificate.advice]), *certificate.notes)


def _headway_rows(certificate: "Certificate") -> list[tuple[str, str]]:
    others = {
        "least headway for sines up to 1 Hz (s)": certificate.slow_sines_headway,
        "least headway for the mean response (s)": certificate.mean_response_headway,
    }
    signal, frequency = certificate.headway_signal, certificate.headway_frequency
    rows = [("its signal", _SHORT.get(signal, signal))] if signal else []
    rows += (
        [("the frequency that sets it (Hz)", f"{frequency:.2g}")] if frequency is not None else []
    )
    return rows + [(name, _limit(value, ceil)) for name, value in others.items() if value]


def _gain_rows(certificate: "Certificate") -> list[tuple[str, str]]:
    figures = {
        "worst gain of a pair": (certificate.peak_gain, ".4f"),
        "its frequency (Hz)": (certificate.frequency, ".3g"),
        "head-to-tail gain in acceleration": (certificate.head_to_tail_gain, "#.5g"),
        "product of the mean responses, up to 1 Hz": (
            certificate.mean_response_head_to_tail_gain,
            "#.5g",
        ),
    }
    return [(name, format(value, form)) for name, (value, form) in figures.items() if value]


def _show_pairs(certificate: "Certificate") -> None:
    from orchestrator.certificate.reasons import vehicles

    headings = ["followers", "status", "signal", "scope", "worst\ngain"]
    pairs = sorted(certificate.links, key=lambda pair: pair.followers)
    rows = [
        [
            vehicles(pair.followers).split(" ", 1)[1],
            pair.status,
            "χ" if pair.signal == "chi" else pair.signal,
            pair.scope,
            cell(pair.peak_gain, ".4f"),
        ]
        for pair in pairs
    ]
    print_table(headings, rows, left=4)
    details = [
        {"followers": row[0], "set_by": _set_by(pair)}
        | {
            name: (headway := getattr(pair, name)) and _limit(headway, ceil)
            for name in ("min_headway", "slow_sines_headway", "mean_response_headway")
        }
        for row, pair in zip(rows, pairs, strict=True)
        if pair.min_headway or pair.mean_response_headway
    ]
    if details:
        table = tabulate({"followers": ("followers", "")} | _COLUMNS, details)
        print_table(table.headings, table.rows, left=1)


def _gamma_rows(certificate: "Certificate") -> list[tuple[str, str]]:
    paper, beyond = certificate.paper, "beyond the hard limit"
    outcome = {True: "holds", False: "fails"}
    return [
        ("γ" if certificate.gamma_proven else "γ (not proven)", _figure(certificate.gamma)),
        ("ν at the least γ", _figure(certificate.nu)),
        ("hard limit π/(2γ) (s)", _figure(certificate.hard_limit)),
        ("paper's test: E[tan γd]", _figure(paper.expected_tan, beyond)),
        ("paper's test: threshold", _figure(paper.threshold, beyond)),
        ("paper's test, for ideal-reset", outcome[paper.holds]),
        ("real-packet test, for acknowledged", outcome[certificate.real_packets_hold]),
    ]


def _show_lmi(solution: "LmiSolution") -> None:
    if solution.P:
        print_table(["P", *[""] * 6], [[f"{entry:.4f}" for entry in row] for row in solution.P])
    if solution.frequency_domain_gamma is None:
        outcome = "The LMI has no solution at ε = 0 with ρ > 0, whatever a solver says."
    else:
        checked = "verified" if solution.verified else "NOT verified"
        outcome = f"The frequency domain gives γ = {solution.frequency_domain_gamma:.4f}. "
        outcome += f"The solver's answer is {checked}."
    say(
        f"LMI at ε = {solution.epsilon:g}, ρ = {solution.rho:g}: Clarabel says "
        f"{solution.solver_status}, with γ = {cell(solution.gamma, '.4f')}, "
        f"ν = {cell(solution.nu, '.4f')} and a residual of {cell(solution.residual, '.1e')}.",
        outcome,
        "",
    )
