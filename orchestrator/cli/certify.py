"""platoon certify"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from orchestrator.cli.options import Json, ScenarioName, Settings
from orchestrator.cli.terminal import print_json, print_table, say
from orchestrator.errors import InputError
from orchestrator.reports.tables import cell

if TYPE_CHECKING:
    from orchestrator.certificate.lmi import LmiSolution
    from orchestrator.certificate.verdict import Certificate


def certify(
    scenario: ScenarioName = None,
    settings: Settings = None,
    gamma: Annotated[float | None, Option(help="Evaluate the tests at this γ.")] = None,
    lmi: Annotated[bool, Option("--lmi", help="Also solve the paper's LMI with CVXPY.")] = False,
    epsilon: Annotated[float, Option(help="ε in the LMI.")] = 0.0,
    rho: Annotated[float, Option(help="ρ in the LMI.")] = 0.0,
    json: Json = False,
) -> None:
    """Prove, where the theory can, that no disturbance grows. Exits with 1 if it cannot."""
    from orchestrator.certificate.lmi import solve_lmi
    from orchestrator.certificate.verdict import certify
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.scenario.merging import parse_settings

    if (epsilon or rho) and not lmi:
        raise InputError("--epsilon and --rho belong to the LMI. Add --lmi.")
    loaded = load_scenario(scenario, parse_settings(settings or []))
    certificate = certify(loaded, gamma=gamma)
    solution = solve_lmi(loaded, epsilon=epsilon, rho=rho) if lmi else None
    if json:
        print_json(asdict(certificate) | ({"lmi": asdict(solution)} if solution else {}))
    else:
        if solution:
            _show_lmi(solution)
        _show(certificate)
    raise Exit(0 if certificate.certified else 1)


def _show(certificate: "Certificate") -> None:
    def figure(value: float | None, otherwise: str = "none") -> str:
        return otherwise if value is None else f"{value:.4f}"

    paper, beyond = certificate.paper, "beyond the hard limit"
    rows = [
        ("γ" if certificate.gamma_proven else "γ (not proven)", figure(certificate.gamma)),
        ("ν at the least γ", figure(certificate.nu)),
        ("hard limit π/(2γ) (s)", figure(certificate.hard_limit)),
        ("longest interval between packets (s)", figure(certificate.longest_interval)),
        ("paper's test: E[tan γd]", figure(paper.expected_tan, beyond)),
        ("paper's test: threshold", figure(paper.threshold, beyond)),
        ("paper's test, for ideal-reset", "holds" if paper.holds else "fails"),
        (
            "real-packet test, for acknowledged",
            "holds" if certificate.real_packets_hold else "fails",
        ),
    ]
    if certificate.covered:
        longest = "longest certified MATI" if certificate.gamma_proven else "longest MATI at this γ"
        rows.append((f"{longest} (s)", figure(certificate.max_mati)))
        rows.append(("least certified headway (s)", figure(certificate.min_headway)))
    print_table(["figure", "value"], rows, left=1)
    say(*filter(None, [certificate.reason, certificate.advice]), *certificate.notes)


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
