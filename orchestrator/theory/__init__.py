"""The mathematics of string stability. It reads no files, and knows of no whole scenario.

`orchestrator.certificate` applies it. docs/theory/proof.md, paper.md and laws.md derive it.
"""
