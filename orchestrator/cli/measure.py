"""`platoon measure`: says whether a disturbance grew down a recorded platoon."""

from typing import Any

from orchestrator.cli.field import PLATOON_OPTIONS, Recordings, Report, finish, show_sources
from orchestrator.cli.file_options import reads_file
from orchestrator.cli.options import Force, Json, Out, Verbose
from orchestrator.cli.terminal import print_json


@reads_file(PLATOON_OPTIONS)
def measure(
    files: Recordings,
    out: Out = None,
    force: Force = False,
    report: Report = False,
    verbose: Verbose = False,
    json: Json = False,
    *,
    read_options: dict[str, Any],
) -> None:
    """Say whether a disturbance grew down a recorded platoon."""
    from orchestrator.api import field
    from orchestrator.cli.results import show_table, show_text
    from orchestrator.storage.folders import fresh_folder
    from orchestrator.wording.of_field import table_of_measurement, text_of_measurement

    result = field.measure(files, out=out, force=force, **read_options)
    if report and not out:
        out = result.save(fresh_folder("measurements", files[0].stem))
    summary = finish(result, out, report)
    if json:
        print_json(summary)
        return
    show_text(text_of_measurement(summary), verbose)
    show_table(table_of_measurement(summary), verbose)
    show_sources(summary, verbose)
