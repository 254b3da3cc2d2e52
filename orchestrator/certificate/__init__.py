"""Decides whether a scenario is string stable, by the tests of `orchestrator.theory`.

verdict.py gives the status alone, as a run needs it. certifier.py adds the margins and the advice
of `platoon certify`. docs/guide/certificate.md describes the answers.
"""

from typing import Literal

Status = Literal["certified", "unstable", "undecided", "not covered"]
Signal = Literal["chi", "acceleration", "spacing error", "each pair's own signal"]
"""The signal whose growth down the string an answer is about."""
Scope = Literal["every input", "small inputs", "sines"]
"""The leader inputs that an answer is about."""
