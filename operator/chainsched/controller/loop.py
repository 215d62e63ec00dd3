"""The leader's loop: take a chain off the queue, step its lifecycle, and start the effects."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from chainsched.cluster.client import ApiError, Client
from chainsched.cluster.clock import Clock
from chainsched.cluster.election import DeposedError, Term
from chainsched.cluster.events import Recorder
from chainsched.cluster.slices import SLICE_SECONDS
from chainsched.controller.cache import Cache, Entry
from chainsched.controller.catalogue import Catalogue
from chainsched.controller.displacing import Displacer
from chainsched.controller.informers import Informers
from chainsched.controller.metrics import Metrics
from chainsched.controller.mutators import Mutators
from chainsched.controller.pods import Failure, PodWriter, pods_to_come
from chainsched.controller.settings import Settings
from chainsched.controller.sharing import Sharing
from chainsched.controller.statuses import store_status
from chainsched.controller.tenants import QuotaReporter
from chainsched.controller.turns import Turns
from chainsched.lifecycle.effects import Answer, Effect, Halt, Store
from chainsched.lifecycle.observations import Order
from chainsched.lifecycle.states import Event
from chainsched.lifecycle.step import step
from chainsched.manifests import names
from chainsched.model.units import SECOND
from chainsched.policies.interface import ArrivalPolicy

log = logging.getLogger(__name__)

_AFTER_A_CRASH_NS = 15 * SECOND


@dataclass(slots=True)
class _Work:
    """How the effects of a chain's last step are getting on. A chain at rest has none."""

    task: asyncio.Task[None] | None = None
    answers: Sequence[Answer] = ()
    event: Event | None = None  # to send once the record is stored
    unsure: bool = False  # a write of the record may have landed
    failures: Counter[str] = field(default_factory=Counter)  # in a row, by kind
    not_before_ns: int = 0


class Controller:
    def __init__(
        self,
        client: Client,
        clock: Clock,
        informers: Informers,
        cache: Cache,
        policy: ArrivalPolicy,
        mutators: Mutators,
        term: Term,
        settings: Settings,
        metrics: Metrics,
    ) -> None:
        self.cache, self.policy, self.queue = cache, policy, cache.queue
        self.catalogue = Catalogue(client, clock, informers, self.cache, term)
        self.sharing = Sharing(informers, self.cache, settings.reclaim, self.queue.woken.set)
        self.quotas = QuotaReporter(client, clock, self.cache, term, informers.quotas)
        self._displacer = Displacer(self.cache, self.sharing, self.queue, clock, self._order_for)
        cache.world.make_room = self._displacer.make_room
        self.recorder = Recorder(client, clock, names.SCHEDULER_NAME)
        self.passed = asyncio.Event()  # set after each pass, for whoever waits on the chains
        self._pods = PodWriter(client, informers, self.cache, term, mutators)
        self._client, self._clock, self._informers, self._term, self._metrics = client, clock, informers, term, metrics
        self._work: dict[str, _Work] = {}
        self._observed: set[str] = set()  # the chains that the arrival policy has learnt of
        # Their statuses were erased. Until those are rebuilt, their rules and their share of a quota seem free.
        self._unaccounted = deque(
            key for key, each in cache.entries.items() if each.pods and not each.stored.conditions
        )
        self._turns = Turns(self.cache, clock, self._look_at, self.queue.woken.set)
        for informer in informers.all:
            informer.on_synced = self.queue.woken.set

    @property
    def may_decide(self) -> bool:
        return self._term.valid and self._informers.synced

    @property
    def is_idle(self) -> bool:
        return not (self.queue or self._turns.are_due or any(each.task for each in self._work.values()))

    async def run(self) -> None:
        while await self.queue.woken.wait():
            self.queue.woken.clear()
            if self.may_decide:
                self._pass()
                await asyncio.sleep(0)

    async def stop(self, patience_seconds: float) -> bool:
        """Whether every write under way has ended."""
        self.catalogue.close()
        self.quotas.close()
        self.sharing.close()
        self.queue.close()
        tasks = [each.task for each in self._work.values() if each.task]
        unfinished = (await asyncio.wait(tasks, timeout=patience_seconds))[1] if tasks else set()
        for task in tasks:
            task.cancel()
        return not unfinished

    def is_busy(self, key: str) -> bool:
        """Whether effects of the chain are under way, or wait to be tried again."""
        return key in self._work

    def order(self, key: str, order: Order) -> bool:
        """Offer a chain the placement that a plan has for it. Returns whether it took it."""
        self.refresh()
        return self.may_decide and not (self._unaccounted or self.is_busy(key)) and self._look_at(key, order)

    def refresh(self) -> None:
        self.cache.refresh()
        self.sharing.refresh()

    def _order_for(self, key: str, order: Order, beneficiary: str) -> bool | None:
        return None if self.is_busy(key) else self._look_at(key, order, beneficiary)

    def _pass(self) -> None:
        self.refresh()
        deadline = self._clock.monotonic() + SLICE_SECONDS
        while self._unaccounted:
            self._look_at(self._unaccounted.popleft())
            if self._clock.monotonic() >= deadline:
                self.queue.woken.set()
                return
        while self.queue and self._clock.monotonic() < deadline:
            if not self._turns.enlist(key := self.queue.pop()):
                self._look_at(key)
        self._turns.take(deadline)
        self._displacer.advance()
        self.catalogue.notice()
        self.quotas.notice()
        self.passed.set()
        if self.queue or self._turns.are_due:
            self.queue.woken.set()

    def _look_at(self, key: str, order: Order | None = None, beneficiary: str | None = None) -> bool:
        """The room that is held for the chain, or for the one that it makes way for, is open to it."""
        entry, work, now_ns = self.cache.entries.get(key), self._work.get(key) or _Work(), self._clock.now_ns()
        if entry is None or work.task:  # it gets another look when its effects are done
            return False
        if entry.request is None:
            self.cache.release(entry)
        if now_ns < work.not_before_ns and key in self.cache.entries:
            self.queue.add_at(key, work.not_before_ns)
            return False
        try:
            self._tell_policy(entry)
            # Room that stands idle for an overtaken chain must not keep one that serves from being repaired.
            repairs = beneficiary is not None or (order is None and entry.stored.booking is not None)
            self.sharing.keep_held_room(but_for=beneficiary or key, overtaken=not repairs)
            result = step(entry.state, self.cache.observe(entry, answers=work.answers, order=order), now_ns)
            self.cache.advance(entry, result.state)
        except Exception:  # one bad chain must not stop the others
            log.exception("cannot handle a chain", extra={"chain": str(entry.request or key)})
            self.queue.add_at(key, now_ns + _AFTER_A_CRASH_NS)
            return False
        self.queue.add_at(key, result.wake_ns)
        if result.effects:
            self.cache.expect(entry, pods_to_come(result.effects))
            work.answers, work.event = (), result.event or work.event
            work.task = asyncio.create_task(self._carry_out(entry, work, result.effects))
            self._work[key] = work
        else:
            self._work.pop(key, None)
        return result.obeyed

    def _tell_policy(self, entry: Entry) -> None:
        ledger, chain = self.cache.world.ledger, entry.request and entry.request.chain
        if entry.request is None:
            self._observed.discard(entry.key)
            self.policy.forget(entry.key)
        elif chain and entry.key not in self._observed and not ledger.site.fault(chain):
            self._observed.add(entry.key)
            self.policy.observe(ledger, chain)

    async def _carry_out(self, entry: Entry, work: _Work, effects: Sequence[Effect]) -> None:
        attempts = [self._attempt(entry, work, each) for each in effects]
        outcomes = await asyncio.gather(*attempts) if len(attempts) > 1 else [await attempts[0]]
        failures = [each for each in outcomes if isinstance(each, Failure)]
        work.failures = work.failures + Counter({each.kind for each in failures}) if failures else Counter()
        work.answers = [each for each in outcomes if isinstance(each, Answer)]
        if hopeless := [each.refused for each in failures if each.refused and work.failures[each.kind] >= each.tries]:
            work.answers, work.failures = [*work.answers, *hopeless], Counter()
        elif failures:
            work.not_before_ns = self._clock.now_ns() + min(
                each.pause_ns(work.failures[each.kind]) for each in failures
            )
            self._complain(entry, [each.error for each in failures if not each.expected], work.failures.total())
        work.task = None
        self.cache.expect(entry, ())
        self.queue.add(entry.key)

    async def _attempt(self, entry: Entry, work: _Work, effect: Effect) -> Answer | Failure | None:
        try:
            match effect:
                case Store():
                    await self._store(entry, work)
                case Halt(revision, message):
                    await self.catalogue.halt(revision, f"chain {entry.request}: {message}")
                case _:
                    return await self._pods.carry_out(entry, effect)
        except DeposedError:
            pass
        except Exception as error:
            return Failure(error)
        return None

    async def _store(self, entry: Entry, work: _Work) -> None:
        try:
            await self.catalogue.keep_revisions(entry.state.record)
            await store_status(self._client, self._informers.requests, entry, self._term.guard)
        except ApiError as error:
            work.unsure |= not error.is_refusal
            if not work.unsure:
                self.cache.revert(entry)
                work.event = None
            raise
        old, new, request, event = entry.stored, entry.state.record, entry.request, work.event
        if request is None or not entry.shown or new is old:
            return
        self.cache.confirm(entry)
        work.event, work.unsure = None, False
        self._metrics.note_change(old, new, event, (self._clock.now_ns() - entry.state.arrived_ns) / SECOND)
        if event:
            log.debug(event.message, extra={"chain": str(request), "reason": event.reason})
            reference = {"apiVersion": names.API_VERSION, "kind": names.REQUEST_KIND, "uid": request.uid}
            reference |= {"namespace": request.namespace, "name": request.name}
            self.recorder.record(reference, event.reason, event.message, warning=event.warning)

    def _complain(self, entry: Entry, errors: list[Exception], attempt: int) -> None:
        self._metrics.api_errors.inc(len(errors))
        for error in errors[:1]:
            usual = isinstance(error, ApiError)
            level = logging.DEBUG if usual and attempt < 3 else logging.WARNING
            extra = {"chain": str(entry.request or entry.key), "cause": str(error), "attempt": attempt}
            log.log(level, "a write failed and will be tried again", extra=extra, exc_info=None if usual else error)
