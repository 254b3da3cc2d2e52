"""`platoon check`: tests users' triggers and controllers in scripted runs, called trials.

procedure.py orders the checks, and docs/guide/checking.md describes them.
"""
