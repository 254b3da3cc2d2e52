"""The two ways in which a command fails. Their messages are written for the user."""


class InputError(ValueError):
    """A scenario, file or option cannot be used. Exit status 2."""


class RunError(RuntimeError):
    """A run started and could not finish. Exit status 3."""


def describe(error: OSError) -> str:
    """An operating system error without its number."""
    cause = error.strerror or str(error)
    return f"{error.filename}: {cause}" if error.filename else cause
