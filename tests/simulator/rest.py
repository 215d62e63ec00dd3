"""What must be so once the faults have stopped and the operator has had its time."""

from collections import Counter
from itertools import pairwise, permutations

from tests.simulator.excuses import TOPOLOGY
from tests.simulator.kubelets import cannot_run
from tests.simulator.objects import (
    CHAINS,
    CLOUDLET_LABEL,
    FUNCTIONS,
    NODES,
    REVISIONS,
    SWITCH_LABEL,
    TOPOLOGIES,
    amounts,
    bookings_of,
    condition,
    holds,
    key_of,
    lacking,
    microseconds,
    names_in,
    peak,
    total,
)
from tests.simulator.terms import (
    breach,
    has_bad_device,
    image_of,
    in_affinity_set,
    link_delays,
    pod_for,
    reserved,
    route_delay,
    rule_limits,
    rules_held,
    rules_of,
)


class Rest:
    """One look at the cluster."""

    def __init__(self, world):
        self._world, self._pods, objects = world, world.pods, world.server.objects
        self._chains, self._nodes, self._functions = objects[CHAINS].values(), objects[NODES], objects[FUNCTIONS]
        self._topology = objects[TOPOLOGIES].get(TOPOLOGY)

    def problems(self):
        uids = {chain["metadata"]["uid"] for chain in self._chains}
        for pod in self._pods.by_uid.values():
            if pod.owner and pod.owner not in uids:
                yield f"pod {pod.name} has no chain"
        yield from self._of_catalogue()
        yield from self._of_metrics()
        if self._topology and (full := lacking(self._rules_taken(), {}, rule_limits(self._topology))):
            yield f"the switches {sorted(full)} have more rules than they hold"
        yield from self._world.tenancy.problems(self)
        for chain in self._chains:
            problems = self._of_admitted(chain) if bookings_of(chain) else self._of_waiting(chain)
            yield from (f"{key_of(chain)[1]} {problem}" for problem in problems)

    def _of_catalogue(self):
        admitted = [chain for chain in self._chains if bookings_of(chain)]
        named = {name for chain in admitted for name in chain["status"]["booking"]["revisions"]}
        stored = {name for _, name in self._world.server.objects[REVISIONS]}
        today = {each.get("status", {}).get("revision") for each in self._functions.values()}
        yield from (f"the revision {name} is in use, and is not stored" for name in sorted(named - stored))
        yield from (f"the revision {name} is not collected" for name in sorted(stored - named - today))
        for (_, name), function in self._functions.items():
            pods = [pod for pod in self._pods.by_uid.values() if pod.owner and pod.name.split("-")[2] == name]
            counts = len(pods), sum(pod.image == image_of(function) for pod in pods)
            status = function.get("status", {})
            said = status.get("chains"), status.get("updatedChains")
            if said != counts or (
                not _is_halted(function) and holds(function, "RolledOut") != (counts[0] == counts[1])
            ):
                yield f"the function {name} has {counts} chains and updated ones, and says otherwise"
            elif _is_halted(function) and counts[0] == counts[1] > 0:
                yield f"the function {name} says that it is halted, and every chain runs it"

    def _of_metrics(self):
        families = (family for each in self._world.replicas if each.registry for family in each.registry.collect())
        series = {family.name: family.samples for family in families}
        said = {sample.labels["phase"]: sample.value for sample in series.get("chainsched_chains", ()) if sample.value}
        kept = (chain for chain in self._chains if "deletionTimestamp" not in chain["metadata"])
        if said != (phases := Counter(chain.get("status", {}).get("phase") for chain in kept)):
            yield f"the metrics count {said}, and the statuses {dict(phases)}"
        for sample in series.get("chainsched_utilisation_ratio", ()):
            if sample.labels["resource"] == "cpu":
                name = sample.labels["cloudlet"]
                size = amounts(self._nodes[None, name]["status"]["allocatable"])["cpu"]
                if (exported := round(sample.value * size)) != (taken := self._used(name).get("cpu", 0)):
                    yield f"the metrics say that {exported} millicores of {name} are taken, and its pods take {taken}"

    def _of_waiting(self, chain):
        status, verdict = chain.get("status", {}), condition(chain, "Admitted")
        if self._pods.of_owner[chain["metadata"]["uid"]] or "cloudlet" in status:
            yield "is not admitted, yet holds something"
        if "deletionTimestamp" in chain["metadata"]:
            return
        if verdict.get("observedGeneration") != chain["metadata"]["generation"]:
            yield "has no status for its spec"
        elif not (verdict["reason"] and verdict["message"]):
            yield "does not say why it is not admitted"
        elif status["phase"] == "Pending" and (place := self._room_for(chain)):
            # An arrival policy may keep room from a newcomer, until a rebalancing round hands it out.
            priced = verdict["reason"] == "PricedOut" and "admittedAt" not in status
            if not priced or self._world.setup.rebalance_interval != 0:
                yield f"waits as {verdict['reason']}, though it fits on {place}"

    def _of_admitted(self, chain):
        status, pods = chain["status"], self._pods.of_owner[chain["metadata"]["uid"]]
        if "deletionTimestamp" in chain["metadata"] or "lifetime" in chain["spec"]:
            yield "outlives its deletion or its lifetime"
        elif condition(chain, "Admitted").get("observedGeneration") != chain["metadata"]["generation"]:
            yield "has no status for its spec"
        elif "move" in status:
            yield "is still moving"
        elif sorted(pods) != sorted(names_in(status)):
            yield f"has the pods {sorted(pods)}"
        else:
            yield from self._of_settled(chain, pods)

    def _of_settled(self, chain, pods):
        status, node = chain["status"], self._nodes.get((None, chain["status"]["cloudlet"]))
        if any(cannot_run(pod.image) for pod in pods.values()):
            if holds(chain, "Ready"):
                yield "says that it is Ready, and cannot run"
            elif not self._is_held_back(chain["spec"]) and (place := self._room_for(chain)):
                yield f"stays with an image that cannot run, though the next fits on {place}"
        elif not all(pod.ready and not pod.terminating and pod.node == status["cloudlet"] for pod in pods.values()):
            yield "has a pod that does not run on its cloudlet"
        elif any(pod.disowned for pod in pods.values()):
            yield "has a pod without its ownerReference"
        elif any(has_bad_device(pod.body) for pod in pods.values()):
            if not holds(chain, "Degraded"):
                yield "does not say that its device is unhealthy"
            elif place := self._room_for(chain, status["booking"]["spec"]):
                yield f"stays on an unhealthy device, though it fits on {place}"
        elif status["phase"] != "Running":
            yield "runs, and does not say so"
        elif why := breach(status, node, self._topology):
            yield f"stays, though {why}"
        else:
            yield from self._of_running(chain, pods)

    def _of_running(self, chain, pods):
        status, spec = chain["status"], chain["spec"]
        room = amounts(self._nodes[None, status["cloudlet"]]["status"]["allocatable"])
        overdrawn = lacking(total(pod.size for pod in pods.values()), self._used(status["cloudlet"], but=chain), room)
        wanted = self._pods_for(spec, status["accelerator"])
        current = status["booking"]["spec"] == spec and wanted is not None
        current = current and [each[0] for each in wanted] == [pods[name].image for name in names_in(status)]
        if not current:
            if condition(chain, "UpToDate").get("status") != "False":
                yield "does not say that it runs on other terms than it asks for"
            elif not self._is_held_back(spec) and (
                place := self._room_for(chain, in_place="failedVersion" not in status and not overdrawn)
            ):
                yield f"is not up to date, though the new version fits on {place}"
            return
        if any(lacking(size, {}, pods[name].size) for name, (_, size, _) in zip(names_in(status), wanted, strict=True)):
            yield "has a pod that is smaller than its function asks"
        links = route_delay(status["route"], self._topology) if self._topology else 0
        if microseconds(status["delay"]) != (delay := links + sum(each[2] for each in wanted)):
            yield f"has a delay of {delay}us, and says {status['delay']}"
        if overdrawn and not holds(chain, "Degraded"):
            yield "does not say that its node is overdrawn"

    def _is_held_back(self, spec):
        return any(_is_halted(self._functions.get((None, each["name"]), {})) for each in spec["functions"])

    def _pods_for(self, spec, accelerator):
        functions = [self._functions.get((None, each["name"])) for each in spec["functions"]]
        if None in functions or (accelerator == "GPU" and not any("gpu" in each["spec"] for each in functions)):
            return None
        return [pod_for(each, spec, accelerator) for each in functions]

    def _used(self, node, but=None):
        claims = {chain["metadata"]["uid"]: reserved(chain, node) for chain in self._chains}
        for owner in dict.fromkeys(pod.owner for pod in self._pods.on_node[node].values()):
            own = (pod.size for pod in self._pods.on_node[node].values() if pod.owner == owner and not pod.finished)
            claims[owner] = peak([claims.get(owner, {}), total(own)])
        claims.pop(but["metadata"]["uid"] if but else "", None)
        return total(claims.values())

    def _room_for(self, chain, spec=None, in_place=False):
        """A place where it fits beside all that runs, whichever shortest route it is given."""
        spec = spec or chain["spec"]
        for accelerator in ("GPU", "CPU")[: 1 if spec["affinity"]["mode"] == "Hard" else 2]:
            pods = self._pods_for(spec, accelerator)
            allowed = pods and self._world.tenancy.allows(chain, spec, total(each[1] for each in pods))
            for (_, name), node in self._nodes.items() if allowed else ():
                budget = microseconds(spec["maxDelay"]) - sum(each[2] for each in pods)
                if (
                    node["metadata"]["labels"].get(CLOUDLET_LABEL) == "true"
                    and not (node["spec"].get("unschedulable") or node["spec"].get("taints"))
                    and (accelerator == "CPU" or in_affinity_set(spec, node))
                    and not lacking(
                        total(each[1] for each in pods),
                        self._used(name, but=chain if in_place else None),
                        amounts(node["status"]["allocatable"]),
                    )
                    and self._has_route(spec, node["metadata"]["labels"][SWITCH_LABEL], budget)
                ):
                    return f"{name}'s {accelerator}s"
        return None

    def _rules_taken(self):
        return sum((rules_held(chain, self._topology) for chain in self._chains), Counter())

    def _has_route(self, spec, via, budget):
        topology = self._topology
        if "source" not in spec or not topology:
            return budget >= 0
        ways_in, ways_out = self._shortest_paths(spec["source"], via), self._shortest_paths(via, spec["destination"])
        routes = [{"ingress": ingress, "egress": egress} for ingress in ways_in for egress in ways_out]
        load = self._rules_taken()
        return bool(routes) and all(
            route_delay(route, topology) <= budget
            and not lacking(rules_of([route], topology), load, rule_limits(topology))
            for route in routes
        )

    def _shortest_paths(self, start, end):
        if start == end:
            return [(start,)]
        delays, between = link_delays(self._topology), sorted(rule_limits(self._topology).keys() - {start, end})
        paths = [(start, *each, end) for count in range(len(between) + 1) for each in permutations(between, count)]
        lengths = {path: sum(map(delays.get, pairwise(path))) for path in paths if delays.keys() >= {*pairwise(path)}}
        return [path for path, length in lengths.items() if length == min(lengths.values())]


def _is_halted(function):
    return condition(function, "RolledOut").get("reason") == "Halted"
