"""Why a car's gain shows nothing, in the same words for a run and for the certificate's trials."""


def moves_of_itself(vehicle: int) -> str:
    """With the remedy, and without a full stop."""
    return (
        f"vehicle {vehicle} also moves of itself, so its gain shows nothing. Your own "
        "controller does that unless it rests at the gap that the scenario gives it: see "
        "headway, standstill_gap and control.spacing"
    )


def too_few_in_row(vehicle: int) -> str:
    """Without a full stop."""
    return (
        f"vehicle {vehicle} keeps a constant spacing, and such cars are judged by how their "
        "spacing errors grow from one to the next. That takes three in a row"
    )
