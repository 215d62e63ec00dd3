"""What may justify stopping, moving or releasing a chain. Each is asked of all that was so since some moment."""

from collections import Counter
from itertools import product

from tests.simulator.objects import (
    BUDGETS,
    CHAINS,
    FUNCTIONS,
    NODES,
    PODS,
    TOPOLOGIES,
    WEBHOOKS,
    amounts,
    condition,
    holds,
    lacking,
    moment,
    names_in,
    peak,
    size_of,
    total,
)
from tests.simulator.past import Past
from tests.simulator.podapi import UNHEARD_TAINTS
from tests.simulator.terms import breach, has_bad_device, pod_for, reserved, rule_limits, rules_held, serves

TOPOLOGY = (None, "default")
# A pod's refusal is an event and not a state, and is acted on after some tries.
_REFUSAL_SECONDS = 20
_DELETED_TOPOLOGY_SECONDS = 30  # for which it still counts


class Excuses:
    def __init__(self, world):
        self.past = Past(world.server, world.timeline, (NODES, PODS, CHAINS, FUNCTIONS, TOPOLOGIES, WEBHOOKS, BUDGETS))
        self.denied = {}  # by a pod's key, when it was last refused
        self.images = {}  # by a pod's key, which stands for one content
        self._timeline, self._setup = world.timeline, world.setup

    def served_throughout(self, namespace, names, since):
        return all(serves(each) for name in names for each in self.past.versions(PODS, (namespace, name), since))

    def served_at_times(self, namespace, names, since):
        return all(any(map(serves, self.past.versions(PODS, (namespace, name), since))) for name in names)

    def request_edited(self, key, booking, since):
        return any(
            each and each["spec"] != booking["booking"]["spec"] for each in self.past.versions(CHAINS, key, since)
        )

    def function_edited(self, key, booking, since):
        spec, pods = booking["booking"]["spec"], booking["booking"]["pods"]
        for reference, pod in zip(spec["functions"], pods, strict=True):
            for function in filter(None, self.past.versions(FUNCTIONS, (None, reference["name"]), since)):
                # Every edit of a function gives it another image.
                if pod_for(function, spec, booking["accelerator"])[0] != self.images.get((key[0], pod["name"])):
                    return True
        return False

    def place_ruled_out(self, booking, since):
        """By a person's change to the node's labels or to the topology."""
        nodes = filter(None, self.past.versions(NODES, (None, booking["cloudlet"]), since))
        topologies = self.past.versions(TOPOLOGIES, TOPOLOGY, since)
        if None in topologies:
            topologies = self.past.versions(TOPOLOGIES, TOPOLOGY, since - _DELETED_TOPOLOGY_SECONDS)
        return any(breach(booking, node, topology) for node, topology in product(nodes, topologies)) or any(
            self._switch_overdrawn(booking, each, since) for each in topologies if each
        )

    def place_withdrawn(self, booking, since):
        """That, or Kubernetes is going to remove the pods."""
        nodes = self.past.versions(NODES, (None, booking["cloudlet"]), since)
        taints = [taint for node in nodes if node for taint in node["spec"].get("taints", ())]
        evicting = any(each["effect"] == "NoExecute" and each["key"] not in UNHEARD_TAINTS for each in taints)
        return None in nodes or evicting or self.place_ruled_out(booking, since)

    def node_unheard(self, booking, since):
        nodes = self.past.versions(NODES, (None, booking["cloudlet"]), since)
        return any(each and not holds(each, "Ready") for each in nodes)

    def node_closed(self, booking, since):
        """To new pods."""
        nodes = self.past.versions(NODES, (None, booking["cloudlet"]), since)
        return any(each and (each["spec"].get("unschedulable") or each["spec"].get("taints")) for each in nodes)

    def drain_blocked(self, booking, since):
        return self.node_closed(booking, since) and bool(self.past.all_versions(BUDGETS, since))

    def node_overdrawn(self, booking, since):
        """At worst: with the least that the node had, and the most that each chain and each other pod asked of it."""
        name, claims = booking["cloudlet"], {}
        for versions in self.past.all_versions(PODS, since):
            here = [each for each in versions if each and name in _nodes_claimed(each)]
            if here:
                owner = here[0]["metadata"].get("ownerReferences", [here[0]["metadata"]])[0]["uid"]
                claims[owner] = total([claims.get(owner, {}), peak(size_of(each["spec"]) for each in here)])
        for versions in self.past.all_versions(CHAINS, since):
            for chain in filter(None, versions):
                uid = chain["metadata"]["uid"]
                claims[uid] = peak([claims.get(uid, {}), reserved(chain, name)])
        nodes = filter(None, self.past.versions(NODES, (None, name), since))
        return any(lacking(total(claims.values()), {}, amounts(each["status"]["allocatable"])) for each in nodes)

    def room_taken(self, namespace, booking, since):
        """From a chain that does not serve, just now. A status that is still on its way may reserve the rest."""
        name = booking["cloudlet"]
        rooms = [
            amounts(each["status"]["allocatable"]) for each in self.past.versions(NODES, (None, name), since) if each
        ]
        newcomers = (
            [
                bool(each) and "ownerReferences" not in each["metadata"] and name in _nodes_claimed(each)
                for each in found
            ]
            for found in self.past.all_versions(PODS, since)
        )
        taken = any(lacking(peak(rooms), {}, each) for each in rooms) or any(any(each) > each[-1] for each in newcomers)
        return taken and not self.served_throughout(namespace, names_in(booking), since)

    def pods_failed(self, namespace, booking, since):
        """They were refused, enlarged or never got to run. One that was merely deleted is to be made again."""
        if self.past.all_versions(WEBHOOKS, since - _REFUSAL_SECONDS):
            return True
        for booked in booking["booking"]["pods"]:
            if self.denied.get(key := (namespace, booked["name"]), -1e9) >= since - _REFUSAL_SECONDS:
                return True
            for pod in filter(None, self.past.versions(PODS, key, since)):
                if self._has_failed(pod) or lacking(size_of(pod["spec"]), {}, amounts(booked["requests"])):
                    return True
        return False

    def pods_linger(self, owner, booking, booked, since):
        """Those no longer booked may hold room or a port that the booking's pods need."""
        pods = (each for versions in self.past.all_versions(PODS, since) for each in versions if each)
        pods = (each["metadata"] for each in pods if booking["cloudlet"] in _nodes_claimed(each))
        pods = (each for each in pods if each["name"] not in booked)
        return any(
            "deletionTimestamp" in each and each.get("ownerReferences", [each])[0]["uid"] == owner for each in pods
        )

    def _has_failed(self, pod):
        status, scheduling = pod["status"], condition(pod, "PodScheduled")
        if "nodeName" not in pod["spec"]:
            return scheduling.get("reason") == "Unschedulable" or "chainsched placed" in scheduling.get("message", "")
        age = self._timeline.now - moment(pod["metadata"]["creationTimestamp"])
        waits = [each["state"].get("waiting", {}).get("reason", "") for each in status.get("containerStatuses", ())]
        return (
            status.get("message", "").startswith("Pod was rejected")
            or has_bad_device(pod)
            or any(each.endswith("BackOff") for each in waits)
            or (status["phase"] == "Pending" and age >= self._setup.move_timeout)
        )

    def _switch_overdrawn(self, booking, topology, since):
        load, limits = Counter(), rule_limits(topology)
        for versions in self.past.all_versions(CHAINS, since):
            load.update(peak(rules_held(each, topology) for each in versions if each))
        return any(load[switch] > limits[switch] for leg in booking["route"].values() for switch in leg)


def _nodes_claimed(pod):
    if pod["status"]["phase"] in ("Succeeded", "Failed"):
        return ()
    pinned = pod["metadata"].get("annotations", {}).get("chainsched.io/cloudlet")
    return pod["spec"].get("nodeName"), pod["status"].get("nominatedNodeName"), pinned
