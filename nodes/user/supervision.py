"""Names users' code when it fails, whether it says so itself or its process dies."""

from collections.abc import Iterator
from contextlib import contextmanager

from nodes import heartbeat
from nodes.plan import NodeError
from nodes.user.hook import RigError, UserCodeError


def failure(role: str, vehicle: int, time: int, error: UserCodeError) -> NodeError:
    """The error that ends the run. Its data is left in the heartbeat, for the supervisor."""
    heartbeat.blame(role, vehicle, time, is_rig=isinstance(error, RigError))
    return NodeError(f"{heartbeat.name_code(role, vehicle, time)} {error}.")


@contextmanager
def starting(role: str, vehicle: int) -> Iterator[None]:
    """Surrounds the loading and building of a vehicle's code."""
    heartbeat.announce(role, vehicle)
    heartbeat.own["time"], heartbeat.own["in_user_code"] = 0, 1
    try:
        yield
    except UserCodeError as error:
        raise failure(role, vehicle, 0, error) from None
    finally:
        heartbeat.own["in_user_code"] = 0
        heartbeat.beat()
