"""Random scenarios, checked by relations that need no oracle. See docs/cross-examination.md."""
