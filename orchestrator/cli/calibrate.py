"""`platoon calibrate`: fits a control law to each follower of a recorded platoon."""

from typing import Annotated, Any

from typer import Option

from orchestrator.cli.field import PLATOON_OPTIONS, Recordings, Report, finish, show_sources
from orchestrator.cli.file_options import DRIVE_OPTIONS, OptionSpec, reads_file
from orchestrator.cli.options import Force, Json, Out, Verbose
from orchestrator.cli.terminal import print_json, print_table, progress_bar, say
from orchestrator.errors import InputError

CARS_IN_A_TABLE = 7
_ACTUATOR_OPTIONS: dict[str, OptionSpec] = {
    "command_column": (str, "--command", "COLUMN", "With --acceleration: fit an actuator."),
    "held": (*DRIVE_OPTIONS["held"][:3], "Each command lasts until the next row."),
}


@reads_file(PLATOON_OPTIONS | _ACTUATOR_OPTIONS)
def calibrate(
    files: Recordings,
    controller: Annotated[
        str | None,
        Option(
            metavar="LAW", help="A built-in law, or one for each follower. [default: linear-acc]"
        ),
    ] = None,
    fix: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A parameter that you know. May be repeated."),
    ] = None,
    split: Annotated[
        float, Option(metavar="SHARE", help="The share that is fitted. The rest validates.")
    ] = 0.5,
    out: Out = None,
    force: Force = False,
    report: Report = False,
    verbose: Verbose = False,
    json: Json = False,
    *,
    read_options: dict[str, Any],
) -> None:
    """Fit a law to each follower of a recorded platoon, and write the scenario."""
    from orchestrator.api import field
    from orchestrator.scenario.files import SCENARIO_FILE
    from orchestrator.scenario.merging import split_setting
    from orchestrator.storage.folders import fresh_folder

    fixed = {
        name: _number(name, value)
        for name, value in (split_setting(text, "--fix") for text in fix or ())
    }
    keys: dict[str, Any] = {"controller": controller, "fix": fixed, "split": split}
    with progress_bar("Fitting") as progress:
        result = field.calibrate(
            files, out=out, force=force, progress=progress, **keys | read_options
        )
    out = out or result.save(fresh_folder("calibrations", files[0].stem))
    summary = finish(result, out, report) | {"scenario": str(out / SCENARIO_FILE)}
    print_json(summary) if json else _show(summary, verbose)


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--fix {name} takes a number, and not {text!r:.40}.") from None


def _show(summary: dict[str, Any], verbose: bool) -> None:
    from orchestrator.cli.results import show_table, show_text
    from orchestrator.wording import of_field

    show_text(of_field.text_of_calibration(summary), verbose)
    if not (is_actuator := "actuator" in summary):
        show_table(of_field.table_of_validation(summary), verbose)
    headings, rows, _ = table = of_field.table_of_parameters(summary, verbose or is_actuator)
    if verbose or is_actuator:
        show_table(table, verbose=True)
    else:
        for first in range(1, len(headings), CARS_IN_A_TABLE):
            head, *body = ([r[0], *r[first : first + CARS_IN_A_TABLE]] for r in (headings, *rows))
            print_table(head, body, left=1)
        if any(cell.endswith(("?", "*")) for row in rows for cell in row):
            say("The data do not determine a value marked ?, and one marked * is at a bound.", "")
    show_sources(summary, verbose)
