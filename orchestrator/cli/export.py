"""`platoon export`: writes a table of a run or a study for other tools."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from orchestrator.cli.options import Force, Json
from orchestrator.cli.terminal import note, print_json, say
from orchestrator.errors import InputError
from orchestrator.storage.layout import PACKET_LOG, SIGNAL_LOG, STUDY


def export(
    folder: Annotated[Path, Argument(metavar="RUN", help="The folder of a run or a study.")],
    file: Annotated[Path, Argument(help="The file to write: .csv, .parquet or .mat.")],
    packets: Annotated[bool, Option("--packets", help="Write a run's packet log.")] = False,
    vehicles: Annotated[bool, Option("--vehicles", help="Write each vehicle's figures.")] = False,
    force: Force = False,
    json: Json = False,
) -> None:
    """Write a run's log, or the figures of a study's runs, as CSV, Parquet or MAT."""
    import pyarrow as pa

    from orchestrator.runs.export import export, with_settings
    from orchestrator.runs.saved import read_summary
    from orchestrator.storage.logs import SCHEMAS, read_batches
    from orchestrator.studies.saved import read_runs, read_study_folder

    is_study = (folder / STUDY).exists()
    if packets and (vehicles or is_study):
        other = "A study keeps none" if is_study else "Leave out --vehicles"
        raise InputError(f"--packets writes a run's packet log. {other}.")
    summary = read_study_folder(folder).summary if is_study else read_summary(folder)
    complete = summary["complete"]
    if is_study:
        runs = read_runs(summary, lambda name: (folder / name).read_bytes())
        table = with_settings(runs, summary["cases"])
    elif vehicles:
        table = pa.Table.from_pylist(summary["vehicles"])
    if is_study or vehicles:
        rows = export(lambda: iter(table.to_batches()), table.schema, file, force)
    else:
        log = PACKET_LOG if packets else SIGNAL_LOG
        rows = export(partial(read_batches, folder, log, complete), SCHEMAS[log], file, force)
    if not complete:
        note(
            f"This {'study' if is_study else 'run'} is incomplete, so the file ends where it does."
        )
    if json:
        print_json({"file": str(file), "rows": rows, "complete": complete})
    else:
        say(f"Wrote {rows} rows to {file}")
