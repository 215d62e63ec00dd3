"""A new leader reads the cluster piece by piece, while it goes on changing."""

import asyncio
from itertools import islice

from chainsched.cluster.slices import SLICE_SECONDS, in_slices
from tests.harness.builders import chain, function, node, pod
from tests.harness.clocks import SkippingClock
from tests.lifecycle.driving import Leader


def knowledge(leader):
    cache = leader.cache
    chains = {key: (each.request, each.stored, each.pods.keys()) for key, each in cache.entries.items()}
    return chains, leader.ledger.charges, leader.ledger.site.index, cache.world.nodes


def test_what_changes_at_any_point_of_the_reading_is_known_at_its_end():
    async def take_over(steps_before):
        leader = Leader(node("m"), node("n"), function("f"), chain("a", "f", "f"), chain("b", "f"))
        leader.see(pod("leaves", node="m", cpu="1"))
        lost = leader.record("a").booking.pod_names[0]
        steps = leader.begin_term()
        taken = len(list(islice(steps, steps_before)))
        leader.hide(lost, "leaves")
        leader.show(chain("c", "f"), chain("b", "f", rate=5), pod("comes", node="n", cpu="2"), node("o"))
        list(steps)
        leader.cache.refresh()
        return leader, taken

    async def at_every_point():
        steps_before = taken = 0
        while taken == steps_before:
            steps_before += 1
            leader, taken = await take_over(steps_before)
            known = knowledge(leader)
            leader.restart()
            assert known == knowledge(leader)
            assert ("pods on n" in leader.ledger.charges, "pods on m" in leader.ledger.charges) == (True, False)
        return taken

    assert asyncio.run(at_every_point()) >= 6  # each request and each pod


def test_other_tasks_run_whenever_a_slice_of_time_is_used_up():
    clock, order = SkippingClock(), []

    def steps():
        for number in range(2):
            order.append(number)
            clock.skipped += SLICE_SECONDS
            yield

    async def both():
        asyncio.get_running_loop().call_soon(order.append, "other")
        await in_slices(steps(), clock)

    asyncio.run(both())
    assert order == [0, "other", 1]
