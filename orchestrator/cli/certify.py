"""platoon certify"""

from dataclasses import asdict
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from orchestrator.cli.options import Force, Json, ScenarioName, Settings
from orchestrator.cli.terminal import print_json, print_table, say
from orchestrator.errors import InputError
from orchestrator.wording.tables import cell

if TYPE_CHECKING:
    from orchestrator.certificate.answer import Certificate
    from orchestrator.certificate.lmi import LmiSolution
    from orchestrator.scenario.model import Scenario


def certify(
    scenario: ScenarioName = None,
    *,
    settings: Settings = None,
    witness: Annotated[
        Path | None, Option(metavar="DIR", help="If unstable, write a scenario that shows it.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the worst gain and the least headway.")
    ] = None,
    force: Force = False,
    gamma: Annotated[float | None, Option(help="Use only the γ tests, at this γ.")] = None,
    lmi: Annotated[bool, Option("--lmi", help="Also solve the paper's LMI with CVXPY.")] = False,
    epsilon: Annotated[float, Option(help="ε in the LMI.")] = 0.0,
    rho: Annotated[float, Option(help="ρ in the LMI.")] = 0.0,
    json: Json = False,
) -> None:
    """Decide whether any leader input grows down the string. Exits with 1 unless certified."""
    from orchestrator.certificate.certifier import certify
    from orchestrator.certificate.lmi import solve_lmi
    from orchestrator.planning.inputs import describe_input
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.scenario.merging import parse_settings

    if (epsilon or rho) and not lmi:
        raise InputError("--epsilon and --rho belong to the LMI. Add --lmi.")
    overrides = parse_settings(settings or [])
    loaded = load_scenario(scenario, overrides)
    solution = solve_lmi(loaded, epsilon=epsilon, rho=rho) if lmi else None
    if plot:
        _check_plot(plot, force)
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
        _show(certificate, at_gamma=gamma is not None)
        if certificate.witness_caveat:
            say(f"Saved {certificate.witness}", certificate.witness_caveat)
        elif certificate.witness:
            say(f"To see it grow: platoon study {quote(certificate.witness)}")
        elif witness:
            say("No witness is written, as the design is not shown to be unstable.")
        if plot:
            say(f"Saved {drawn}" if drawn else "No plot is drawn: the exact test does not apply.")
    raise Exit(0 if certificate.certified else 1)


def _check_plot(path: Path, force: bool) -> None:
    from orchestrator.reports.charts.static import check_format
    from orchestrator.storage.folders import check_target

    check_format(path.suffix[1:])
    check_target(path, force)


def _draw(scenario: "Scenario", path: Path) -> bool:
    from orchestrator.reports.charts.of_certificates import certificate_charts
    from orchestrator.reports.charts.static import save_figure

    if charts := certificate_charts(scenario):
        save_figure([charts[::-1]], path)  # the first has the legend
    return bool(charts)


def _figure(value: float | None, otherwise: str = "none") -> str:
    from orchestrator.scenario.section import LONGEST_RUN

    return "any" if value == LONGEST_RUN else otherwise if value is None else f"{value:.4f}"


def _show(certificate: "Certificate", at_gamma: bool) -> None:
    rows = [("longest interval between packets (s)", _figure(certificate.longest_interval))]
    if proven := certificate if certificate.covered else certificate.until_limit:
        longest = "longest certified MATI" if certificate.gamma_proven else "longest MATI at this γ"
        until = "" if certificate.covered else ", within limits"
        rows.append((f"{longest}{until} (s)", _figure(proven.max_mati)))
        rows.append((f"least certified headway{until} (s)", _figure(proven.min_headway)))
    if exact := certificate.exact:
        link = "exact, for periodic sending" if exact.period else "exact"
        rows += [
            (f"{link}: longest MATI (s)", _figure(exact.max_mati)),
            (f"{link}: least headway (s)", _figure(exact.min_headway)),
            (f"{link}: worst gain", _figure(exact.peak_gain)),
            (f"{link}: critical frequency (Hz)", _figure(exact.frequency)),
        ]
    if certificate.longest_interval is None:  # no link carries packets
        rows = [row for row in rows[1:] if "MATI" not in row[0]]
    if at_gamma or certificate.method in ("paper", "real-packet"):
        rows += _gamma_rows(certificate)
    if rows:
        print_table(["figure", "value"], rows, left=1)
    say(*filter(None, [certificate.reason, certificate.advice]), *certificate.notes)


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
