"""What a chain asks of a cloudlet. Policies, the ledger, explanations and pods all take it from here."""

from collections.abc import Sequence
from dataclasses import dataclass

from chainsched.model.chains import Accelerator, Function
from chainsched.model.resources import CPU, PODS, Resources, total
from chainsched.model.selectors import NodeRules, Toleration


@dataclass(frozen=True, slots=True)
class Demand:
    accelerator: Accelerator
    pods: tuple[Resources, ...]  # one a function, in order; each counts one of `pods`
    resources: Resources  # of the whole chain
    delay_ns: int  # processing alone


def demand_of(functions: Sequence[Function], packet_rate: int, accelerator: Accelerator) -> Demand:
    pods = []
    for function in functions:
        variant = function.variant(accelerator)
        growth = max(0, function.traffic_millicores(packet_rate) - variant.spare_millicores)
        pods.append(total((variant.requests, {CPU: growth, PODS: 1})))
    delay = sum(function.variant(accelerator).delay_ns for function in functions)
    return Demand(accelerator, tuple(pods), total(pods), delay)


def device_tolerations(functions: Sequence[Function], accelerator: Accelerator) -> tuple[Toleration, ...]:
    """GPU nodes are tainted with their resource's name, and every pod of a GPU placement has to get past that.

    Renamed replicas and MIG slices sit on nodes with the vendor's plain `gpu` taint, so that is tolerated too.
    """
    devices = {device for function in functions for device in function.variant(accelerator).devices}
    keys = devices | {f"{device.partition('/')[0]}/gpu" for device in devices}
    return tuple(Toleration(key, "Exists", effect="NoSchedule") for key in sorted(keys))


def node_rules_of(functions: Sequence[Function], accelerator: Accelerator) -> tuple[NodeRules, ...]:
    """The rules of each of the chain's pods, as those pods will carry them."""
    extra = device_tolerations(functions, accelerator)
    own = (function.variant(accelerator).node_rules for function in functions)
    return tuple(NodeRules(rules.selector, rules.terms, rules.tolerations + extra) for rules in own)
