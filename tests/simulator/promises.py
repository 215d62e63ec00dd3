"""The promises of the manual's page on faults, checked at each write that the operator makes."""

from collections import Counter, defaultdict
from itertools import product

from tests.simulator.excuses import TOPOLOGY, Excuses
from tests.simulator.kubelets import cannot_run
from tests.simulator.objects import (
    BUDGETS,
    CHAINS,
    FUNCTIONS,
    LEASES,
    NODES,
    PODS,
    REVISIONS,
    TOPOLOGIES,
    amounts,
    bookings_of,
    holds,
    key_of,
    lacking,
    microseconds,
    moment,
    names_in,
    peak,
    total,
)
from tests.simulator.podapi import FORBIDDEN_IMAGE
from tests.simulator.terms import breach, image_of, reserved, rule_limits, rules_held, serves

SERVES = "a chain that serves is not stopped"
STAYS = "a chain that serves moves only for a reason"
KEEPS_PLACE = "an admitted chain keeps its place"
FITS = "nothing is overcommitted"
ALLOWED = "a placement is one that its request allows"
TRUE = "the status says what is so"
OWN_PODS = "pods follow from the status"
ROLLOUT = "a rollout puts few chains at risk"
BUDGET = "disruption budgets are asked"
LEADER = "only the leader writes"
_ADOPTION_SECONDS = 0.1  # from reading that a chain is there to giving a pod its owner reference back


class Promises:
    def __init__(self, world):
        self.horizon = 0  # that of the request being served
        self._world, self._server, self._pods, self._timeline = world, world.server, world.pods, world.timeline
        self.excuses = Excuses(world)
        self._past = self.excuses.past
        self._versions = defaultdict(dict)  # by chain and pod names: every booking that it has had
        self._given_up = {}  # by chain and pod names: the horizon of the status that no longer kept those pods
        self._erased = {}  # by chain: what it was before its status was erased, and when
        self._orphaned = {}  # chains whose pods are to outlive them
        self._bound_at, self._revision_images = {}, {}
        self.leader, self.led_since = None, 0  # the connection that holds the Lease
        self._failed_images = {}  # when a rollout was undone because of each
        self._server.observers[CHAINS].append(self._on_chain)
        self._server.observers[LEASES].append(self._on_lease)
        self._server.observers[REVISIONS].append(self._on_revision)
        self._pods.observers.append(self._on_pod)

    def on_request(self, connection, plural, subresource):
        if plural == "events" or (subresource == "binding" and self._world.setup.binding == "extender"):
            return
        if connection is not self.leader:
            self._timeline.fail(LEADER, f"{connection.name} writes {plural} without holding the Lease")

    def on_denial(self, plural, key, error):
        if plural == PODS and error.code in (403, 500):
            self.excuses.denied[key] = self._timeline.now

    def _on_lease(self, _old, new):
        leader = self._server.writer if new["spec"]["holderIdentity"] else None
        if leader is not self.leader:
            self.leader, self.led_since = leader, self._timeline.now

    def _on_pod(self, pod, old, new):
        bound = new and pod.node and not (old and "nodeName" in old["spec"])
        if bound:
            self._bound_at[pod] = self._timeline.now
        if not self._server.writer:
            return
        if not old:
            self._check_creation(pod)
        elif not pod.owner:
            self._timeline.fail(OWN_PODS, f"another workload's pod {pod.name} was changed")
        elif serves(old) and (not new or pod.terminating):
            self._check_removal(pod, old)
        elif new and "ownerReferences" in new["metadata"] and "ownerReferences" not in old["metadata"]:
            self._note_adoption(pod)
        if bound:
            self._check_binding(pod)

    def _note_adoption(self, pod):
        """No write can depend on another object, so a pod that is adopted just as its chain goes, goes with it."""
        chains = self._past.versions(CHAINS, pod.chain_key, self._timeline.now - _ADOPTION_SECONDS)
        if pod.owner in self._orphaned and any(each and "deletionTimestamp" not in each["metadata"] for each in chains):
            del self._orphaned[pod.owner]

    def _bookings_of(self, pod):
        chains = self._past.versions(CHAINS, pod.chain_key, self.horizon)
        own = (chain for chain in chains if chain and chain["metadata"]["uid"] == pod.owner)
        return [booking for chain in own for booking in bookings_of(chain) if pod.name in names_in(booking)]

    def _check_creation(self, pod):
        if not self._bookings_of(pod):
            self._timeline.fail(OWN_PODS, f"pod {pod.name} was made, and no status reserves room for it")
        if (image := self.excuses.images.setdefault(pod.key, pod.image)) != pod.image:
            self._timeline.fail(OWN_PODS, f"pod {pod.name} had the image {image}, and is made again with {pod.image}")

    def _check_binding(self, pod):
        rooms = [
            amounts(each["requests"])
            for booking in self._bookings_of(pod)
            for each in booking["booking"]["pods"]
            if each["name"] == pod.name and booking["cloudlet"] == pod.node
        ]
        if lacking(pod.size, {}, peak(rooms)):
            self._timeline.fail(OWN_PODS, f"pod {pod.name} was bound to {pod.node} with no room reserved for it there")
        # Only its own pods: the kubelet or kube-scheduler has the last word on a race with another's, or a lower count.
        others = [each for each in self._pods.on_node[pod.node].values() if each.owner and each is not pod]
        used = total(each.size for each in others if not each.finished)
        if short := lacking(pod.size, used, self._most_room(pod.node)):
            self._timeline.fail(FITS, f"pod {pod.name} was bound to {pod.node}, which lacks {short}")

    def _most_room(self, node):
        nodes = filter(None, self._past.versions(NODES, (None, node), self.horizon))
        return peak(amounts(each["status"]["allocatable"]) for each in nodes) or defaultdict(lambda: 10**18)

    def _check_removal(self, pod, body):
        key, excuses = pod.chain_key, self.excuses
        chain = self._server.objects[CHAINS].get(key)
        if pod.owner in self._orphaned:
            chain = self._orphaned[pod.owner]
        elif not chain or chain["metadata"]["uid"] != pod.owner or "deletionTimestamp" in chain["metadata"]:
            return
        if chain["status"].get("phase") == "Expired":
            return
        self._check_budgets(pod, body, chain)
        versions, held = self._versions[pod.owner], [names_in(each) for each in bookings_of(chain)]
        for names, booking in versions.items():
            since = min(self.horizon, self._given_up.get((pod.owner, names), self.horizon))
            earlier = self._past.versions(PODS, pod.key, since)[1:]
            others = [name for name in names if name != pod.name]
            if len(others) == len(names) or not all(map(serves, earlier)):
                continue
            if not excuses.served_throughout(key[0], others, since):
                continue
            if self._world.tenancy.was_preempted(key, since):
                continue
            # While the status holds both, the old pods can still be kept if the new ones fail.
            lately = self.horizon if names in held else since
            if any(excuses.served_at_times(key[0], each, lately) for each in versions if pod.name not in each):
                continue
            if not (excuses.place_ruled_out(booking, since) or self._is_replaced_in_place(key, booking, since)):
                self._timeline.fail(SERVES, f"pod {pod.name} of {key[1]} was stopped with no replacement serving")

    def _check_budgets(self, pod, body, chain):
        """For the old pods of a move, while they are all Ready."""
        status, namespace, since = chain["status"], pod.key[0], self.horizon
        old = {"Replacing": status, "Retiring": status.get("move")}.get(status.get("move", {}).get("stage"))
        if not old or pod.name not in names_in(old):
            return
        pods = [
            each
            for name in names_in(old)
            for each in self._past.versions(PODS, (namespace, name), since)[name == pod.name :]
        ]
        if not all(serves(each) and holds(each, "Ready") for each in (body, *pods)):
            return
        for budget in self._pods.budgets_over(pod.body):
            versions = self._past.versions(BUDGETS, key_of(budget), since)
            if "minAvailable" in budget["spec"] and all(
                v and not v.get("status", {}).get("disruptionsAllowed") for v in versions
            ):
                self._timeline.fail(BUDGET, f"pod {pod.name} was deleted, though {key_of(budget)[1]} forbids it")

    def _is_replaced_in_place(self, key, booking, since):
        """For an edit, and not for one whose pods the cluster is sure to refuse."""
        excuses, chains = self.excuses, filter(None, self._past.versions(CHAINS, key, since))
        moves = (each["status"].get("move", {}) for each in chains)
        return any(
            each.get("stage") == "Replacing" and FORBIDDEN_IMAGE not in str(self._images_of(each)) for each in moves
        ) and (excuses.request_edited(key, booking, since) or excuses.function_edited(key, booking, since))

    def _images_of(self, booking):
        return [self._revision_images.get(each, "") for each in booking["booking"]["revisions"]]

    def _on_revision(self, _old, new):
        if new:
            self._revision_images[key_of(new)[1]] = image_of(new["data"])

    def _on_chain(self, old, new):
        if new and "orphan" in new["metadata"].get("finalizers", ()) and bookings_of(new):
            self._orphaned[new["metadata"]["uid"]] = new
        if not self._server.writer:
            if new and bookings_of(old or {}) and not bookings_of(new):
                self._erased[new["metadata"]["uid"]] = old, self._timeline.now
            return
        if erased := self._erased.pop(new["metadata"]["uid"], None):
            self._check_recovery(new, *erased)
            return
        before, after = bookings_of(old), bookings_of(new)
        self._check_phase(old, new)
        if before and not {*map(names_in, before)} & {*map(names_in, after)}:
            self._check_release(new, before[0])
        if [_holding(each) for each in before] == [_holding(each) for each in after]:
            return
        uid, known = new["metadata"]["uid"], [names_in(each) for each in before]
        for booking in after:
            self._versions[uid][names_in(booking)] = booking
            if names_in(booking) not in known:
                self._check_placement(new, booking)
                if before:
                    self._check_move(new, before[0], booking)
        kept = _kept(after)
        for names in _kept(before):
            self._given_up[uid, names] = self.horizon
        for names in kept:
            self._given_up.pop((uid, names), None)
        if len(before) == 2 and names_in(before[1]) not in kept:
            self._note_undoing(new, before)
        self._check_nodes(old, new)
        self._check_switches(old, new)

    def _check_recovery(self, chain, before, erased_at):
        """A new leader knows a chain with no status by its pods alone, if they are what it would get today."""
        (old, *moves), key, excuses, since = bookings_of(before), key_of(chain), self.excuses, erased_at - 60
        found = self._versions[chain["metadata"]["uid"]] = {names_in(each): each for each in bookings_of(chain)}
        if moves or names_in(old) in found or "deletionTimestamp" in chain["metadata"] or "lifetime" in chain["spec"]:
            return
        functions = (self._past.versions(FUNCTIONS, (None, each["name"]), since) for each in chain["spec"]["functions"])
        if excuses.served_throughout(key[0], names_in(old), since) and not (
            excuses.request_edited(key, old, since)
            or excuses.function_edited(key, old, since)
            or excuses.place_withdrawn(old, since)
            or any(None in each for each in functions)
        ):
            self._timeline.fail(SERVES, f"{key[1]} lost its pods with its status")

    def _check_phase(self, old, new):
        (namespace, name), status = key_of(new), new["status"]
        was, phase = old.get("status", {}).get("phase"), status.get("phase")
        if phase == was:
            return
        if was in ("Expired", "Rejected"):
            self._timeline.fail(TRUE, f"{name} was {was}, which is final, and is {phase}")
        if phase == "Rejected" and (new["spec"]["onRejection"] != "Fail" or "admittedAt" in old.get("status", {})):
            self._timeline.fail(TRUE, f"{name} is Rejected, though it was admitted once or asked to wait")
        if phase == "Expired":
            lifetime = microseconds(new["spec"].get("lifetime", "1000h")) / 10**6
            if self._timeline.now + 0.001 < moment(status["admittedAt"]) + lifetime:
                self._timeline.fail(TRUE, f"{name} is Expired before its time")
        if phase == "Running":
            for pod in names_in(status):
                if not any(
                    each and holds(each, "ContainersReady")
                    for each in self._past.versions(PODS, (namespace, pod), self.horizon)
                ):
                    self._timeline.fail(TRUE, f"{name} is Running, and its pod {pod} is not Ready")

    def _check_release(self, chain, booking):
        """Whether it then waits or is placed anew."""
        excuses, since, (namespace, name) = self.excuses, self.horizon, key_of(chain)
        if not (
            chain["status"]["phase"] == "Expired"
            or "deletionTimestamp" in chain["metadata"]
            or excuses.place_withdrawn(booking, since)
            or excuses.node_unheard(booking, since)
            or excuses.node_closed(booking, since)
            or excuses.pods_failed(namespace, booking, since)
            or excuses.node_overdrawn(booking, since)
            or excuses.room_taken(namespace, booking, since)
            or self._world.tenancy.was_preempted((namespace, name), self._timeline.now)
        ):
            self._timeline.fail(KEEPS_PLACE, f"{name} lost its place on {booking['cloudlet']}, where nothing is wrong")

    def _check_placement(self, chain, booking):
        nodes = self._past.versions(NODES, (None, booking["cloudlet"]), self.horizon)
        topologies = self._past.versions(TOPOLOGIES, TOPOLOGY, self.horizon)
        if (
            None in topologies
            and self.led_since < self.horizon - 40
            and self.leader
            and self.leader.was_untroubled(self.horizon - 40)
        ):
            # It has seen the topology, which is never gone for long.
            topologies = [*filter(None, self._past.versions(TOPOLOGIES, TOPOLOGY, self.horizon - 10))] or [None]
        if all(breaches := [breach(booking, node, topology) for node, topology in product(nodes, topologies)]):
            self._timeline.fail(ALLOWED, f"{key_of(chain)[1]} was placed on {booking['cloudlet']}, yet {breaches[0]}")

    def _check_move(self, chain, old, new):
        excuses, since, key, setup = self.excuses, self.horizon, key_of(chain), self._world.setup
        if not excuses.served_throughout(key[0], names_in(old), since) or excuses.request_edited(key, old, since):
            return
        rebalanced = setup.rebalance_interval != 0 and chain["spec"]["rebalancing"] == "Allowed"
        if new.get("cause") == "Rebalance" and (rebalanced or self._world.tenancy.is_room_being_made(since)):
            return
        if excuses.place_withdrawn(old, since) or excuses.node_unheard(old, since) or excuses.drain_blocked(old, since):
            return
        if not excuses.function_edited(key, old, since):
            self._timeline.fail(STAYS, f"{key[1]} is moved from {old['cloudlet']}, where it serves as it asked to")
            return
        rolling = [each for each in self._server.objects[CHAINS].values() if _is_rolling(each)]
        if sum(not self._risks(chain).isdisjoint(self._risks(each)) for each in rolling) > 1:
            self._timeline.fail(ROLLOUT, f"{key[1]} is the second chain to be stopped for an image that cannot run")
        if len(rolling) > setup.max_moves:
            self._timeline.fail(ROLLOUT, f"with {key[1]}, {len(rolling)} chains move for edits of functions")
        for reference in chain["spec"]["functions"]:
            functions = self._past.versions(FUNCTIONS, (None, reference["name"]), since)
            images = {each and image_of(each) for each in functions}
            brought = {*self._images_of(new)} - {*self._images_of(old)}
            if (
                len(images) == 1
                and (image := images.pop()) in brought
                and self._failed_images.get(image, since) < since - 1
            ):
                self._timeline.fail(ROLLOUT, f"{key[1]} is moved to {image}, which has failed already")

    def _risks(self, chain):
        """The images that cannot run, for which a move stops pods."""
        old, move = bookings_of(chain)[0], bookings_of(chain)[-1]
        images = {*self._images_of(move)} - {*self._images_of(old)} if move.get("stage") == "Replacing" else ()
        return {each for each in images if cannot_run(each)}

    def _note_undoing(self, chain, before):
        old, move = before
        timed_out = self._timeline.now >= moment(move["startedAt"]) + self._world.setup.move_timeout
        if timed_out and _is_rolling({"status": old}) and move["booking"]["spec"] == chain["spec"]:
            for name in names_in(move):
                pod = self._pods.of_owner[chain["metadata"]["uid"]].get(name)
                bad = pod and cannot_run(pod.image)
                if bad and name not in names_in(old) and "BackOff" in str(pod.body["status"]):
                    self._failed_images.setdefault(pod.image, self._timeline.now)

    def _check_nodes(self, old, new):
        """Whatever a status newly reserves must fit beside all other statuses, and the pods that outlast theirs."""
        uid = new["metadata"]["uid"]
        for node in dict.fromkeys(each["cloudlet"] for each in bookings_of(new)):
            had, has = reserved(old, node), reserved(new, node)
            if not (more := {resource: each for resource, each in has.items() if each > had.get(resource, 0)}):
                continue
            claims = {}
            for pod in self._pods.on_node[node].values():
                if not pod.finished and self._bound_at[pod] < self.horizon:
                    claims[pod.owner] = total([claims.get(pod.owner, {}), pod.size])
            claims.pop(uid, None)
            for chain in self._server.objects[CHAINS].values():
                if chain is not new and (held := reserved(chain, node)):
                    other = chain["metadata"]["uid"]
                    claims[other] = peak([claims.get(other, {}), held])
            if short := lacking(more, total(claims.values()), self._most_room(node)):
                self._timeline.fail(FITS, f"{key_of(new)[1]} reserves {short} that {node} does not have free")

    def _check_switches(self, old, new):
        topologies = self._past.versions(TOPOLOGIES, TOPOLOGY, self.horizon)
        if None in topologies or not (more := rules_held(new, topologies[0]) - rules_held(old, topologies[0])):
            return
        load = Counter()
        for chain in self._server.objects[CHAINS].values():
            load.update(rules_held(chain, topologies[0]))
        limits = peak(map(rule_limits, topologies))
        if full := sorted(switch for switch in more if load[switch] > limits[switch]):
            self._timeline.fail(FITS, f"{key_of(new)[1]} takes rules that {full} do not have free")


def _holding(booking):
    return booking["booking"], booking["route"], booking.get("stage")


def _kept(bookings):
    """The pods that are meant to go on running."""
    stage = bookings[-1].get("stage") if bookings else None
    return [names_in(each) for each in {"Replacing": bookings[1:], "Retiring": bookings[:1]}.get(stage, bookings)]


def _is_rolling(chain):
    """Whether it moves for an edit of a function alone."""
    status = chain.get("status", {})
    move = status.get("move", {})
    return (
        move.get("cause") == "Update"
        and move["stage"] != "Retiring"
        and move["booking"]["spec"] == status["booking"]["spec"]
    )
