"""Sentences on why a car's gain cannot be judged, shared by runs and the certificate's trials."""


def self_excited_clause(vehicle: int) -> str:
    """The clause for a car that moves without any disturbance, with the remedy.

    A "path car" is one under the PATH controller.
    """
    return (
        f"vehicle {vehicle} also moves without any disturbance, so its gain shows nothing. "
        "A path car does that on its fallback. So does your own controller, unless it rests at "
        "the gap that the scenario gives it: see headway, standstill_gap and control.spacing"
    )


def too_few_in_row(vehicle: int) -> str:
    """The clause for a car in a constant-spacing group that is too short to judge."""
    return (
        f"vehicle {vehicle} keeps a constant spacing, and such cars are judged by how their "
        "spacing errors grow from one to the next. That takes three in a row"
    )
