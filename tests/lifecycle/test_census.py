"""Which chains a change has the operator look at again, found without walking them all."""

import asyncio

from tests.harness.builders import chain, function, node
from tests.lifecycle.driving import Leader


def queued_after(leader, *objects):
    while leader.queue:
        leader.queue.pop()
    leader.see(*objects)
    return [leader.queue.pop() for _ in range(len(leader.queue))]


def test_a_change_queues_only_the_chains_that_it_bears_on_in_order_of_arrival():
    pinned = {name: function(name, pod_spec={"nodeSelector": {"kubernetes.io/hostname": name}}) for name in "mn"}
    leader = Leader(node("m"), node("n"), *pinned.values(), chain("z", "m"), chain("y", "n"), chain("x", "m"))
    for rack in "12":
        assert queued_after(leader, node("m", labels={"rack": rack})) == ["z", "x"]
        assert queued_after(leader, node(f"new-{rack}")) == []
        leader.restart()
    assert queued_after(leader, function("n", image="n:2")) == ["y"]


def test_a_chain_that_is_gone_is_in_no_group():
    leader = Leader(node("n"), function("f"), chain("c", "f", "f"))
    census, pods = leader.cache.census, leader.record("c").booking.pod_names
    assert (census.placed, census.by_cloudlet.members) == ({"c"}, {"n": {"c"}})

    async def delete():  # the last use of a function sets a timer
        for name in ("c", *pods):
            leader.lose(name)

    asyncio.run(delete())
    leader.cache.release(leader.cache.entries["c"])
    assert not any(getattr(group, "members", group) for group in vars(census).values())


def test_a_node_stays_a_cloudlet_when_its_earlier_namesake_is_dropped_after_it_came():
    leader = Leader(node("n", cpu="4"))
    again = node("n", cpu="8")
    leader.informers.nodes.apply(again | {"metadata": again["metadata"] | {"uid": "again", "resourceVersion": "9"}})
    leader.lose("n")
    assert leader.ledger.left("n")["cpu"] == 8000
    leader.informers.nodes.remove("again")
    leader.cache.refresh()
    assert leader.ledger.site.cloudlets == ()
