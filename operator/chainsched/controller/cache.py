"""Keeping the lifecycle's `World`, and its ledger, equal to the cluster for one term of leadership."""

import logging
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, field, replace
from typing import Any

from chainsched.cluster.clock import Clock
from chainsched.controller.backlog import Backlog
from chainsched.controller.census import Census
from chainsched.controller.informers import Informers, Node
from chainsched.controller.queue import WorkQueue
from chainsched.errors import InputError
from chainsched.lifecycle import health
from chainsched.lifecycle.moving import is_in_flight
from chainsched.lifecycle.observations import HELD_ROOM, Observation, World
from chainsched.lifecycle.states import State, restore
from chainsched.manifests import names
from chainsched.manifests.fields import Json
from chainsched.manifests.requests import Request
from chainsched.manifests.status import same_status, write_record
from chainsched.model.bookings import Phase, Pod, Record, charge_of
from chainsched.model.budgets import Budget
from chainsched.model.ledger import NOTHING, Charge
from chainsched.model.network import RuleAccounting
from chainsched.model.resources import excess, total
from chainsched.model.site import Site

log = logging.getLogger(__name__)

_MOST_RULES = 4  # that one route takes at one switch: two legs, both ways


@dataclass(slots=True, eq=False)
class Entry:
    """One chain. Only the cache writes these fields."""

    key: str
    state: State
    # The ledger charges this and the state's record until they are one. So room is never given away before its
    # release is durable, nor forgotten because the answer to a write was lost.
    stored: Record
    status: Json = field(default_factory=dict)  # the state's record, as written
    request: Request | None = None
    pods: dict[str, Pod] = field(default_factory=dict)  # by name
    coming: tuple[Pod, ...] = ()  # being made, and charged as if they were there
    released_ns: int = 0

    @property
    def shown(self) -> bool:
        return self.request is not None and same_status(self.status, self.request.status)


@dataclass(slots=True)
class Freed:
    """The room that has been given up since the waiting chains were last tried."""

    nodes: set[str] = field(default_factory=set)
    rules: bool = False  # on a switch that had too few for some route

    def __bool__(self) -> bool:
        return bool(self.nodes or self.rules)


class Cache:
    """Built from lists that were made after the term began, and from then on the authority on every record."""

    def __init__(self, informers: Informers, world: World, clock: Clock) -> None:
        self.world, self.queue = world, WorkQueue(clock)
        self.entries: dict[str, Entry] = {}
        self.census = Census()
        self.version = 0  # counts changes to the ledger and to the records
        self.edits = 0  # counts requests that came, went or were edited
        self.room_freed = False  # or anything else has changed that a waiting chain may be waiting for
        self.freed = Freed()  # where nothing has changed but that
        self.holding_room = False  # while set, room that moves give up is for a round's plan
        self.has_holds = False
        self.handlers: list[Callable[[Entry], None]] = []  # called when a chain's records or pods have changed
        self._informers, self._clock = informers, clock
        self._others: dict[str, dict[str, Pod]] = {}  # other workloads' pods, by node and UID
        self._strays: dict[tuple[str, str], dict[str, Pod]] = {}  # by namespace and chain label, and UID
        self._labelled: dict[tuple[str, str], str] = {}  # the chains' keys, likewise
        self._owners: dict[str, str] = {}  # by pod UID
        # What `refresh` has yet to take in, and what it found last time.
        self._stale_site, self._stale_nodes, self._stale_entries = True, dict[str, None](), dict[str, None]()
        self._stale_budgets: set[str] = set()
        self._overdrawn: dict[str, list[str]] = {}
        self._refreshed = -1
        self._backlog = Backlog()

    def fill(self) -> Iterator[None]:
        """Take in the cluster as it is now, an object at a time, and then its changes. Use nothing before the end."""
        informers, backlog = self._informers, self._backlog
        backlog.subscribe(informers.requests.handlers, self._on_request)
        backlog.subscribe(informers.site_handlers, self._on_site)
        backlog.subscribe(informers.devices.handlers, self.queue.woken.set)
        backlog.subscribe(informers.devices.pod_handlers, self._on_pod)
        backlog.subscribe(informers.nodes.handlers, self._on_node)
        backlog.subscribe(informers.budgets.handlers, self._on_budget)
        versions, pods = informers.requests.versions, dict(informers.pods.objects)
        requests = sorted(informers.requests.objects.values(), key=lambda each: (each.created_ns, versions[each.key]))
        for node in informers.nodes.objects.values():
            self._on_node(None, node)
        for budget in informers.budgets.objects.values():
            self._on_budget(None, budget)
        for request in requests:
            self._restore(request, pods.keys())
            yield
        for pod in pods.values():
            self._on_pod(None, pod)
            yield
        yield from self._take_in()
        yield from backlog.open()
        self.refresh()

    def close(self) -> None:
        self._backlog.close()

    def observe(self, entry: Entry, **more: Any) -> Observation:
        strays = self._strays.get(_label_of(entry.request), {}) if self._strays and entry.request else {}
        return Observation(
            world=self.world,
            key=entry.key,
            request=entry.request,
            pods=entry.pods,
            strays=strays.values(),
            released_ns=entry.released_ns,
            durable=entry.state.record is entry.stored,
            shown=entry.shown,
            **more,
        )

    def advance(self, entry: Entry, state: State) -> None:
        """Charge what the state holds. Nothing is done about it until it is stored."""
        before, entry.state = entry.state.record, state
        if state.record is not before:
            entry.status = write_record(state.record)
            self._note_records(entry)
            self._recharge(entry)

    def confirm(self, entry: Entry) -> None:
        """The state's record is the stored one."""
        entry.stored = entry.state.record
        self._note_records(entry)
        self._share_status(entry)
        self._recharge(entry)

    def revert(self, entry: Entry) -> None:
        """The state's record was not stored and cannot be, so it holds no room."""
        self.advance(entry, replace(entry.state, stage=restore(entry.stored, 0).stage, record=entry.stored))

    def expect(self, entry: Entry, pods: tuple[Pod, ...]) -> None:
        if pods or entry.coming:
            entry.coming = pods
            if pods:
                self._recharge(entry)
            else:  # with the pods that have come meanwhile
                self._stale_entries[entry.key] = None

    def release(self, entry: Entry) -> None:
        """For a chain that is gone. Its pods stay charged until they are too."""
        if entry.state.record.conditions or entry.stored.conditions or entry.stored.booking:
            self.advance(entry, restore(Record(), 0))
            self.confirm(entry)
        if not entry.pods:
            self.census.note(entry.key, Record(), Record())
            del self.entries[entry.key]
            self._charge(entry.key, NOTHING)

    def refresh(self) -> None:
        """Take in what the watches have seen, and queue the chains that it bears on. Call it before deciding."""
        for _ in self._take_in():
            pass

    def _take_in(self) -> Iterator[None]:
        self._stale_site = self._stale_site or self._informers.devices.have_changed()
        world, (nodes, functions) = self.world, self._rebuild() if self._stale_site else (set(), set())
        for node in self._stale_nodes:
            pods = self._others.get(node, {}).values()
            self._charge(f"pods on {node}", Charge({node: total(pod.requests for pod in pods)}) if pods else NOTHING)
            yield
        for key in self._stale_entries:
            if entry := self.entries.get(key):
                self._recharge(entry)
                yield
        self._stale_nodes, self._stale_entries = {}, {}
        if self._refreshed != self.version:
            world.ledger.release(HELD_ROOM)  # it was only ever what was free, and must make nothing look overdrawn
            before, self._overdrawn, self._refreshed = self._overdrawn, world.ledger.overdrawn(), self.version
            nodes |= _differences(before, self._overdrawn)
            bookings = ((key, each.state.record.booking) for key, each in self.entries.items())
            crowded, world.crowded_out = world.crowded_out, health.crowded_out(world.ledger, bookings)
            for key in sorted(crowded.keys() ^ world.crowded_out.keys()):
                self.queue.add(key)
        if nodes or functions or self._stale_budgets:
            self.touch(nodes=nodes, functions=functions, budgets=self._stale_budgets)
            self._stale_budgets = set()

    def touch(
        self, *, nodes: Set[str] = frozenset(), functions: Set[str] = frozenset(), budgets: Set[str] = frozenset()
    ) -> None:
        """Queue the chains on those nodes or of those functions, and those that a namespace's budgets may hold."""
        census = self.census
        keys = census.by_cloudlet.any_of(nodes)
        keys |= census.by_functions.any_of(
            each for each in census.by_functions.members if not functions.isdisjoint(each)
        )
        if budgets:
            cordoned = census.by_cloudlet.any_of(
                each.name for each in self.world.ledger.site.cloudlets if each.cordoned
            )
            for key in census.moving | census.waiting | cordoned:
                if any(each.chain.namespace in budgets for each in self.entries[key].state.record.bookings):
                    keys.add(key)
        self.queue.add_all(self.in_order(keys))

    def in_order(self, keys: Set[str]) -> list[str]:
        """Of arrival."""
        return list(filter(keys.__contains__, self.entries)) if keys else []

    def _rebuild(self) -> tuple[set[str], set[str]]:
        """Returns the names of the cloudlets and of the functions that have changed."""
        world, old, site = self.world, self.world.ledger, self._informers.site()
        world.ledger, self._stale_site, self.room_freed = old.on(site), False, True
        world.changed_ns = health.changes_ns(old.site, site, world.changed_ns, self._clock.now_ns())
        self.version += 1
        rewired = site.network is not old.site.network or site.network_fault != old.site.network_fault
        placed, podless = self.census.placed, self.census.podless
        self.queue.add_all(self.in_order(placed if rewired else podless))
        # Charges follow from records and pods alone, unless the way rules are counted has changed with the topology.
        recounted = _accounting(site) is not _accounting(old.site)
        self._stale_entries |= dict.fromkeys(self.in_order(placed if recounted else podless))
        nodes = {name for name in site.renewed(old.site) if old.site.cloudlet(name) != site.cloudlet(name)}
        were, are = ({**one.function_faults, **one.functions} for one in (old.site, site))
        return nodes, _differences(were, are)

    def _note_records(self, entry: Entry) -> None:
        self.version += 1
        self.census.note(entry.key, entry.state.record, entry.stored)

    def _recharge(self, entry: Entry) -> None:
        record, world = entry.state.record, self.world
        records = (record,) if record is entry.stored else (entry.stored, record)
        was_moving = entry.key in world.moving
        if any(map(is_in_flight, records)):
            world.moving.add(entry.key)
        elif was_moving:
            world.moving.remove(entry.key)
            self.room_freed |= not self.holding_room  # an update may be waiting for its turn
        if record.booking and record.phase is Phase.RUNNING:
            world.proven.update(record.booking.revisions)
        by_move = was_moving or (entry.request is not None and record.booking is not None)
        charge = charge_of(world.ledger.site, records, (*entry.coming, *entry.pods.values()))
        self._charge(entry.key, charge, quietly=by_move and self.holding_room)
        for handler in self.handlers:
            handler(entry)

    def _charge(self, key: str, charge: Charge, *, quietly: bool = False) -> None:
        ledger = self.world.ledger
        if charge == (held := ledger.charges.get(key, NOTHING)):
            return
        if not quietly:
            self._note_freed(held, charge)
        if charge == NOTHING:
            ledger.release(key)
        else:
            ledger.record(key, charge)
        if held.rules or any(node in ledger.site.index for node in (*held.nodes, *charge.nodes)):
            self.version += 1
            self.queue.woken.set()

    def _note_freed(self, held: Charge, charge: Charge) -> None:
        """Room that is held for a chain, or that a tenant could claim, bears on chains anywhere."""
        ledger, network = self.world.ledger, self.world.ledger.site.network
        less = (node for node, each in held.nodes.items() if excess(each, charge.nodes.get(node, {})))
        nodes, switches = [node for node in less if node in ledger.site.index], excess(held.rules, charge.rules)
        if self.world.shares or self.has_holds:
            self.room_freed |= bool(nodes or switches)
            return
        self.freed.nodes.update(nodes)
        if network and switches:
            places = [network.index[name] for name in switches if name in network.index]
            self.freed.rules |= bool((ledger.free_rules[places] < _MOST_RULES).any())

    def _restore(self, request: Request, pod_uids: Set[str]) -> None:
        self._on_request(None, request)
        try:
            record = request.record()
        except InputError as error:
            extra = {"chain": str(request), "cause": str(error)}
            log.warning("the status cannot be read and is decided anew", extra=extra)
            return
        entry = self.entries[request.key]
        entry.state, entry.stored, entry.status = restore(record, self._clock.now_ns()), record, write_record(record)
        self._note_records(entry)
        self._share_status(entry)
        self._stale_entries[entry.key] = None
        self._owners |= {uid: entry.key for uid in record.pod_uids if uid in pod_uids}

    def _entry(self, key: str) -> Entry:
        if key not in self.entries:
            self.entries[key] = Entry(key, restore(record := Record(), self._clock.now_ns()), record)
        return self.entries[key]

    def _share_status(self, entry: Entry) -> None:
        """Keep one copy where the request's status is ours: statuses are most of what a chain costs in memory."""
        if entry.request and entry.request.status == entry.status:
            entry.status = entry.request.status

    def _on_request(self, old: Request | None, new: Request | None) -> None:
        request = new or old
        assert request
        entry = self._entry(request.key)
        entry.request = new
        self._share_status(entry)
        self.version += bool(old and new and old.generation != new.generation)
        self.edits += not (old and new and old.generation == new.generation)
        if old is None:
            self._labelled[_label_of(request)] = request.key
        elif new is None and self._labelled.get(_label_of(request)) == request.key:
            del self._labelled[_label_of(request)]
        if new is None or new.deleting:  # with --cascade=orphan, they are now anybody's
            for pod in [each for each in entry.pods.values() if each.owner is None]:
                self._on_pod(pod, pod)
        self.queue.add(entry.key)

    def _on_pod(self, old: Pod | None, new: Pod | None) -> None:
        key = new and self._owner_of(new)
        if old:
            self._unfile(old, released=not old.finished and (new is None or new.finished))
        if new and key:
            self._owners[new.uid], self._entry(key).pods[new.name] = key, new
            self._stale_entries[key] = None
            self.queue.add(key)
        elif new:
            self._owners.pop(new.uid, None)
            if node := new.charged_to:
                self._others.setdefault(node, {})[new.uid], self._stale_nodes[node] = new, None
                self.queue.woken.set()
            if new.stray_of is not None:
                self._strays.setdefault(label := (new.namespace, new.stray_of), {})[new.uid] = new
                if label in self._labelled:
                    self.queue.add(self._labelled[label])

    def _owner_of(self, pod: Pod) -> str | None:
        """A pod that has lost its ownerReference is known by its UID, which no tenant can choose."""
        key = pod.owner or (self._owners.get(pod.uid) if pod.stray_of is not None else None)
        request = self.entries[key].request if key in self.entries else None
        if request and request.namespace != pod.namespace:
            return None
        return key if pod.owner or (request and not request.deleting) else None

    def _unfile(self, pod: Pod, *, released: bool) -> None:
        if entry := self.entries.get(self._owners.pop(pod.uid, "")):
            if (held := entry.pods.get(pod.name)) and held.uid == pod.uid:
                del entry.pods[pod.name]
            self._stale_entries[entry.key] = None
        elif _discard(self._strays, label := (pod.namespace, pod.stray_of or ""), pod.uid):
            entry = self.entries.get(self._labelled.get(label, ""))
        if (node := pod.charged_to) and _discard(self._others, node, pod.uid):
            self._stale_nodes[node] = None
            self.queue.woken.set()
        if entry:
            entry.released_ns = self._clock.now_ns() if released else entry.released_ns
            self.queue.add(entry.key)

    def _on_node(self, old: Node | None, new: Node | None) -> None:
        if new:
            self.world.nodes.add(new.name)
        elif old and not any(each.name == old.name for each in self._informers.nodes.objects.values()):
            self.world.nodes.discard(old.name)

    def _on_budget(self, old: Budget | None, new: Budget | None) -> None:
        budget = new or old
        assert budget
        others = [each for each in self.world.budgets.pop(budget.namespace, ()) if each is not old]
        if budgets := [*others, new] if new else others:
            self.world.budgets[budget.namespace] = sorted(budgets, key=lambda each: each.name)
        self._stale_budgets.add(budget.namespace)
        self.queue.woken.set()

    def _on_site(self) -> None:
        self._stale_site = True
        self.queue.woken.set()


def _accounting(site: Site) -> RuleAccounting | None:
    return site.network.accounting if site.network else None


def _label_of(request: Request) -> tuple[str, str]:
    return request.namespace, names.label_value(request.name)


def _differences(one: dict[str, Any], other: dict[str, Any]) -> set[str]:
    return {name for name in one | other if (a := one.get(name)) is not (b := other.get(name)) and a != b}


def _discard(index: dict[Any, dict[str, Pod]], key: object, uid: str) -> bool:
    found = index.get(key, {}).pop(uid, None) is not None
    if found and not index[key]:
        del index[key]
    return found
