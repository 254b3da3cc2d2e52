"""`platoon certify`: prints the certificate of one design, or a table of them for a grid."""

from dataclasses import asdict
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from orchestrator.cli.options import Force, Json, ScenarioName, Settings
from orchestrator.cli.terminal import print_json, print_table, progress_bar, say, wrapped
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.api.certificates import DesignMap
    from orchestrator.certificate.answer import Certificate
    from orchestrator.certificate.lmi import LmiSolution
    from orchestrator.scenario.model import Scenario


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
        _show_certificate(certificate, solution, is_gamma_given=gamma is not None)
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
    from orchestrator.planning.inputs import describe_input
    from orchestrator.wording.of_certificates import remarks_on_designs, table_of_designs

    say(*dict.fromkeys(describe_input(entry) for case in found.cases for entry in case.inputs))
    headings, rows, essential_columns = table_of_designs(found.cases)
    print_table(headings, rows, left=len(found.vary) + 1, essential_columns=essential_columns)
    say(*map(wrapped, dict.fromkeys(remarks_on_designs(found.cases, found.notes))))


def _draw(scenario: "Scenario", path: Path) -> bool:
    from orchestrator.reports.charts.of_certificates import certificate_charts
    from orchestrator.reports.charts.static import save_figure

    if charts := certificate_charts(scenario):
        charts.sort(key=lambda chart: not any(it.in_legend for it in chart.series))
        save_figure([charts], path)  # the first has the legend
    return bool(charts)


def _show_certificate(
    certificate: "Certificate", lmi: "LmiSolution | None", is_gamma_given: bool
) -> None:
    from orchestrator.planning.inputs import describe_input
    from orchestrator.wording import of_certificates

    say(*map(describe_input, certificate.inputs))
    if lmi:
        if lmi.P:
            print_table(["P", *[""] * 6], [[f"{entry:.4f}" for entry in row] for row in lmi.P])
        say(*of_certificates.lmi_in_words(lmi), "")
    if figures := of_certificates.figures_of(certificate, is_gamma_given):
        print_table(["figure", "value"], figures, left=1)
    if of_certificates.is_mixed(certificate) and len(certificate.links) > 1:
        answers, headways = of_certificates.tables_of_pairs(certificate)
        print_table(answers.headings, answers.rows, left=4)
        if headways.rows:
            print_table(headways.headings, headways.rows, left=1)
    say(*filter(None, [certificate.reason, certificate.advice]), *certificate.notes)
