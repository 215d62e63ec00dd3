"""Policies by name. They are imported when asked for, so that no command pays for a solver that it does not use."""

from chainsched.errors import InputError
from chainsched.policies.interface import ArrivalPolicy, BatchPolicy

ARRIVAL_POLICIES = ("online",)
DEFAULT_ARRIVAL_POLICY = "online"
POLICIES = ARRIVAL_POLICIES


def arrival_policy(name: str) -> ArrivalPolicy:
    policy = make_policy(name)
    if not isinstance(policy, ArrivalPolicy):
        raise InputError(f"{name!r} is not an arrival policy; choose from {', '.join(ARRIVAL_POLICIES)}")
    return policy


def make_policy(name: str, *, seed: int = 0, time_limit: float | None = None) -> ArrivalPolicy | BatchPolicy:
    """A fresh policy. The time limit is in seconds; None leaves the policy's own."""
    if name == "online":
        from chainsched.policies.online import Online

        return Online()
    raise InputError(f"there is no policy {name!r}; choose from {', '.join(POLICIES)}")
