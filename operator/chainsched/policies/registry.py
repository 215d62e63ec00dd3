"""Policies by name. They are imported when asked for, so that no command pays for a solver that it does not use."""

from importlib import import_module

from chainsched.errors import InputError
from chainsched.policies.interface import ArrivalPolicy, BatchPolicy

ARRIVAL_POLICIES = ("online", "online-plus", "nearest")
BATCH_POLICIES = ("heu", "heu-plus", "appro", "ilp")
COMPARISON_POLICIES = ("g-net", "q-scp", "moa")  # the paper's baselines: for `plan` and `simulate`, not for a cluster
POLICIES = ARRIVAL_POLICIES + BATCH_POLICIES + COMPARISON_POLICIES

DEFAULT_ARRIVAL_POLICY = "online-plus"
DEFAULT_BATCH_POLICY = "heu-plus"

# The class, in the module of the policy's name, and the settings that it takes.
_CLASSES = {
    "online": ("Online", ()),
    "online-plus": ("OnlinePlus", ()),
    "nearest": ("Nearest", ()),
    "heu": ("Heu", ("seed", "time_limit")),
    "heu-plus": ("HeuPlus", ("seed", "time_limit")),
    "appro": ("Appro", ("seed", "time_limit")),
    "ilp": ("Ilp", ("seed", "time_limit")),
    "g-net": ("GNet", ()),
    "q-scp": ("QScp", ()),
    "moa": ("Moa", ("seed", "time_limit")),
}


def make_policy(name: str, *, seed: int = 0, time_limit: float | None = None) -> ArrivalPolicy | BatchPolicy:
    """A fresh policy. The time limit is in seconds; None leaves the policy's own."""
    if name not in _CLASSES:
        raise InputError(f"there is no policy {name!r}; choose from {', '.join(POLICIES)}")
    class_name, takes = _CLASSES[name]
    settings = {"seed": seed, "time_limit": time_limit}
    module = import_module(f"chainsched.policies.{name.replace('-', '_')}")
    policy: ArrivalPolicy | BatchPolicy = getattr(module, class_name)(**{each: settings[each] for each in takes})
    return policy


def arrival_policy(name: str) -> ArrivalPolicy:
    if name not in ARRIVAL_POLICIES or not isinstance(policy := make_policy(name), ArrivalPolicy):
        raise InputError(f"{name!r} is not an arrival policy; choose from {', '.join(ARRIVAL_POLICIES)}")
    return policy


def batch_policy(name: str, *, seed: int = 0, time_limit: float | None = None) -> BatchPolicy:
    policy = make_policy(name, seed=seed, time_limit=time_limit) if name in BATCH_POLICIES else None
    if not isinstance(policy, BatchPolicy):
        raise InputError(f"{name!r} is not a batch policy; choose from {', '.join(BATCH_POLICIES)}")
    return policy
