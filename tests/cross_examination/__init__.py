"""Random scenarios, checked by relations that need no oracle.

See docs/development/cross-examination.md.
"""
