"""Importing this does once, in the process that tests fork from, what each command would do anew.

It must start no thread, as Arrow does.
"""

import gc

from typer.main import get_command

from orchestrator.certificate.certifier import Certifier
from orchestrator.cli.app import app_for
from orchestrator.runs.execute import RunOptions, plan_run

get_command(app_for([]))
for source in (None, "demo"):
    plan, _ = plan_run(source, {}, RunOptions())
    Certifier(plan.scenario, plan.laws).in_brief()
gc.freeze()
