"""Notes on the `params` of C and C++ code whose names its sources never mention.

Such code asks for each parameter by its name, so a misspelt one is ignored without an error.
"""

import re
from collections.abc import Iterator
from difflib import get_close_matches

from orchestrator.planning.compiler import SourceSet, is_source
from orchestrator.planning.usercode import CodeKeys
from orchestrator.scenario.dependencies import dependencies
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import senders
from orchestrator.scenario.vehicles import every_vehicle


def notes_on_params(scenario: Scenario) -> list[str]:
    """A note for each such parameter of a trigger or a controller. Libraries are not searched."""
    triggers = [keys.trigger for keys in senders(scenario).values() if keys.trigger.kind == "c"]
    controls = [keys.control for keys in every_vehicle(scenario)[1:] if keys.controller == "c"]
    names: dict[tuple[str, SourceSet], set[str]] = {}
    for role, tables in ("trigger", triggers), ("controller", controls):
        for table in tables:
            if table.params:
                project = CodeKeys.of(role, table, template="c").project
                names.setdefault((role, project), set()).update(table.params)
    return [note for code, given in names.items() for note in _on_code(*code, given)]


def _on_code(role: str, project: SourceSet, names: set[str]) -> Iterator[str]:
    if not all(map(is_source, project.sources)):
        return
    headers = dependencies(project.sources, project.include)
    texts = [it.read_text("utf-8", errors="replace") for it in (*project.sources, *headers)]
    text = "\n".join([*texts, *(str(value) for _, value in project.defines)])
    where = ", ".join(source.name for source in project.sources)
    where += " or in the included headers of your project" if headers else ""
    for name in sorted(names):
        if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text):
            strings = sorted(set(re.findall(r'"(\w+)"', text)))
            hint = "".join(f' Did you mean "{it}"?' for it in get_close_matches(name, strings, n=1))
            yield (
                f'The {role} is given params.{name}, but the name "{name}" appears nowhere in '
                f"{where}, so the code may ignore it.{hint}"
            )
