"""The nodes that chains may run on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from chainsched.model.resources import Resources
from chainsched.model.selectors import Taint


@dataclass(frozen=True, slots=True)
class Cloudlet:
    name: str
    allocatable: Resources
    switch: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    taints: tuple[Taint, ...] = ()
    ready: bool = True
    cordoned: bool = False
