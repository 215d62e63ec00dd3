"""Displacement and held room in the real operator, on virtual time. A default chain takes one CPU."""

import math
from collections import Counter

import pytest

from tests.harness.builders import budget, chain, function
from tests.sharing.objects import chain_quota, priority_class
from tests.simulator.objects import BUDGETS, CHAINS, PODS, TENANTS, WEBHOOKS, condition
from tests.simulator.podapi import FORBIDDEN_IMAGE
from tests.simulator.stories import story

SET_UP = function("f"), priority_class("gold", 100)


def gold(name, *functions, **fields):
    return chain(name, *functions or "f", priorityClassName="gold", **fields)


def reasons(world):
    return {key[1]: condition(body, "Admitted")["reason"] for key, body in world.server.objects[CHAINS].items()}


def events(world):
    return Counter(each["reason"] for each in world.server.objects["events"].values())


def test_freed_room_goes_to_the_chain_that_it_was_freed_for_across_a_restart():
    with story(2) as world:
        world.apply(*SET_UP, chain("a", "f"), chain("b", "f"))
        leader = world.replicas[0]

        def crash_at_the_first_stop(_old, new):
            if new and "deletionTimestamp" in new["metadata"] and not crashes:
                crashes.append(world.timeline.after(0, leader.kill, 40))

        crashes = []
        world.server.observers[PODS].append(crash_at_the_first_stop)
        world.apply(gold("big", rate=200_000), wait=20)
        assert (len(crashes), world.status("big")["hold"]["cloudlet"]) == (1, "n0")

        world.wait(120)

        assert reasons(world) == {"a": "Preempted", "b": "Preempted", "big": "Admitted"}
        world.server.delete(CHAINS, ("default", "big"))
        world.wait(60)
        assert reasons(world) == {"a": "Admitted", "b": "Admitted"}


def test_no_round_gives_a_victim_the_room_of_its_own_outgoing_pods():
    with story(2, 1, 1, rebalance_interval=5) as world:  # the small nodes give the round hope
        world.apply(*SET_UP, chain("old", "f", rate=200_000))
        world.kubelets["n0"].notice = lambda _pod: None  # so the pod is slow to stop
        world.apply(gold("new", rate=200_000), wait=20)
        assert reasons(world) == {"old": "Preempted", "new": "MakingRoom"}

        del world.kubelets["n0"].notice
        for pod in world.pods_of("old"):
            world.kubelets["n0"].notice(pod)


def test_held_room_stays_held_until_its_release_is_stored():
    with story(2) as world:
        world.apply(*SET_UP, chain("a", "f"), chain("b", "f"))
        kubelet, network, (slow,) = world.kubelets["n0"], world.network, world.pods_of("b")
        notice, kubelet.notice = kubelet.notice, lambda pod: pod is slow or notice(pod)
        world.apply(gold("big", rate=200_000), wait=20)

        network.faults, network.fault_rate, network.faults_at, network.faults_until = ["failed"], 1, "big/status", 99
        world.apply(gold("big", rate=900_000))
        assert reasons(world) == {"a": "Preempted", "b": "Preempted", "big": "MakingRoom"}

        network.heal()
        notice(slow)
        world.wait(60)
        assert reasons(world) == {"a": "Admitted", "b": "Admitted", "big": "InsufficientCapacity"}


def test_a_chain_with_somewhere_to_go_serves_throughout():
    with story(1, 1) as world:
        world.apply(*SET_UP, chain("old", "f"))
        first = world.status("old")["cloudlet"]
        world.apply(function("g", pod_spec={"nodeName": first}), gold("new", "g"), wait=60)

        assert (world.status("new")["cloudlet"], world.status("old")["phase"]) == (first, "Running")
        assert (events(world)["Moved"], events(world)["Preempted"]) == (1, 0)


def test_a_chain_whose_edit_waits_is_moved_as_it_was_admitted():
    with story(1, 1) as world:
        world.apply(*SET_UP, chain("old", "f"))
        first = world.status("old")["cloudlet"]
        world.apply(chain("old", "f", rate=900_000), function("g", pod_spec={"nodeName": first}))
        world.apply(gold("new", "g"), wait=60)

        assert (world.status("new")["phase"], world.status("old")["phase"]) == ("Running", "Running")
        assert events(world)["Preempted"] == 0


def test_a_ring_of_rights_is_not_set_going_again_by_other_requests():
    """`fast` takes its guarantee from `other`, which outranks `slow`, which outranks `fast`."""
    with story(2, gpus=1) as world:
        silver, terms = priority_class("silver", 10), chain_quota("red", guaranteed={"nvidia.com/gpu": 1})
        world.apply(*SET_UP, silver, terms, function("g", gpus=1), gold("other", rate=20_000))
        world.apply(chain("slow", "f", namespace="red", priorityClassName="silver"))
        world.apply(chain("fast", "g", namespace="red", mode="Hard"), wait=200)
        stops = events(world)["Preempted"]

        for number in range(3):
            world.apply(chain(f"c{number}", "f", rate=900_000), wait=100)

        assert events(world)["Preempted"] == stops > 0


def test_a_chain_whose_move_fails_is_stopped_only_then():
    with story(1, 1) as world:
        world.apply(*SET_UP, chain("old", "f"))
        first = world.status("old")["cloudlet"]
        world.kubelets["n1" if first == "n0" else "n0"].hangs = True
        world.apply(function("g", pod_spec={"nodeName": first}), gold("new", "g"), wait=25)
        assert (reasons(world)["new"], world.status("old")["phase"]) == ("MakingRoom", "Running")

        world.wait(45)

        assert (world.status("new")["phase"], events(world)["Preempted"]) == ("Running", 1)
        world.server.delete(CHAINS, ("default", "old"))


def test_nobody_is_stopped_for_pods_that_the_cluster_refuses():
    with story(1) as world:
        world.apply(*SET_UP, function("bad", image=FORBIDDEN_IMAGE), chain("old", "f"))
        world.apply(gold("new", "bad"), wait=120)

        assert (world.status("old")["phase"], events(world)["Preempted"]) == ("Running", 0)
        world.server.delete(CHAINS, ("default", "new"))


@pytest.mark.parametrize("waiter", ["old", "new"])
def test_a_waiting_chain_is_not_kept_out_by_what_a_webhook_no_longer_adds(waiter):
    with story(2) as world:
        world.apply(*SET_UP, {"kind": "MutatingWebhookConfiguration", "metadata": {"name": "sidecar"}, "webhooks": []})
        world.apply(chain("old", "f"))
        world.apply(gold("new", rate=70_000 if waiter == "old" else 200_000), wait=60)
        assert world.status(waiter)["phase"] == "Pending"

        world.server.delete(WEBHOOKS, (None, "sidecar"))
        world.wait(80)

        assert world.status(waiter)["phase"] == "Running"


def test_a_chain_that_fails_on_rejection_displaces_first_and_a_victim_that_would_stays_pending():
    with story(1) as world:
        world.apply(*SET_UP, chain("old", "f", onRejection="Fail"))
        world.apply(gold("new", onRejection="Fail"), wait=60)
        world.apply(gold("late", onRejection="Fail"))

        assert [world.status(each)["phase"] for each in ("old", "new", "late")] == ["Pending", "Running", "Rejected"]


def test_a_budget_spares_a_chain_where_there_is_a_choice():
    for spared, other in ("ab", "ba"):
        with story(2) as world:
            world.server.create(BUDGETS, budget(spared, minAvailable=1))
            world.apply(*SET_UP, chain("a", "f"), chain("b", "f"))
            world.apply(gold("new"), wait=60)

            assert reasons(world) == {spared: "Admitted", other: "Preempted", "new": "Admitted"}


def test_an_edit_cannot_pass_a_limit_or_take_a_forbidden_class():
    with story(4) as world:
        terms = chain_quota("default", limit={"cpu": 2}, priorityClasses=[])
        world.apply(*SET_UP, terms, chain("a", "f"), chain("b", "f"))
        world.apply(chain("a", "f", rate=200_000), gold("b"))

        waits = [condition({"status": world.status(each)}, "UpToDate")["reason"] for each in "ab"]
        assert waits == ["QuotaExceeded", "PriorityClassForbidden"]


def test_a_guarantee_that_cannot_be_met_is_a_condition_and_a_metric():
    with story(2) as world:
        world.apply(*SET_UP, chain_quota("default", guaranteed={"cpu": 3}))

        said = condition(world.server.get(TENANTS, (None, "default")), "GuaranteeMet")
        met = world.replicas[0].registry.get_sample_value("chainsched_quota_guarantee_met", {"quota": "default"})
        assert (said["status"], said["reason"], met) == ("False", "BeyondCapacity", 0)


def overtake(world):
    """`large` needs three of four CPUs, and a later chain has taken one that came free."""
    world.apply(function("f"), *(chain(f"old{number}", "f") for number in range(4)))
    world.apply(chain("large", "f", rate=300_000), wait=2)
    for name in ("old0", "old1"):
        world.server.delete(CHAINS, ("default", name))
        world.apply(chain(f"after{name}", "f"), wait=0)
    world.wait(30)


@pytest.mark.parametrize("interval", [20, None], ids=["periodic", "on demand"])
def test_room_is_held_as_it_frees_for_a_chain_that_smaller_ones_overtake(interval):
    with story(4, rebalance_interval=interval) as world:
        overtake(world)
        assert world.status("large")["hold"]["cause"] == "Overtaken"

        for name in ("old2", "afterold0", "afterold1"):
            world.apply(chain(f"next{name}", "f"), wait=0)
            world.server.delete(CHAINS, ("default", name))
            world.wait(1)
        world.wait(35)

        assert world.status("large")["phase"] == "Running"


def test_held_room_shows_in_neither_utilisation_nor_prices():
    with story(4, rebalance_interval=20, arrival_policy="online") as world:

        def exported():
            value = world.replicas[0].registry.get_sample_value
            labels = {"resource": "cpu", "cloudlet": "n0", "switch": ""}
            return value("chainsched_utilisation_ratio", labels), value("chainsched_shadow_price", labels)

        overtake(world)
        world.server.delete(CHAINS, ("default", "old2"))
        world.apply(chain("next", "f"))
        assert reasons(world)["next"] == "InsufficientCapacity"
        while_held = exported()
        for name in ("next", "large"):
            world.server.delete(CHAINS, ("default", name))
        world.wait(5)

        assert while_held == exported() == (0.75, pytest.approx((math.exp(0.75) - 1) / 10))


def test_no_room_stands_idle_for_a_chain_while_others_only_arrive():
    with story(4, rebalance_interval=None) as world:
        world.apply(function("f"), chain("old0", "f"), chain("old1", "f"))
        world.apply(chain("large", "f", rate=300_000))
        world.apply(chain("later", "f"), wait=60)
        world.apply(chain("last", "f"))

        assert (reasons(world)["last"], events(world)["RoomHeld"]) == ("Admitted", 0)


def test_a_round_still_moves_chains_for_one_that_room_is_held_for():
    with story(4, 2, rebalance_interval=20) as world:
        world.apply(function("f"), function("g", pod_spec={"nodeSelector": {"kubernetes.io/hostname": "n1"}}))
        world.apply(chain("filler", "g", rate=200_000))
        overtake(world)
        assert world.status("large")["hold"]["cause"] == "Overtaken"
        for name in ("filler", "old2"):
            world.server.delete(CHAINS, ("default", name))
        world.wait(60)
        assert set(reasons(world).values()) == {"Admitted"}


@pytest.mark.parametrize("others", [0, 250])
def test_a_newcomer_does_not_take_the_room_of_an_earlier_chain_that_only_waited_for_its_function(others):
    with story(1) as world:
        world.apply(*(chain(f"other{number}", "unknown") for number in range(others)), chain("early", "f"))
        world.apply(function("f"), chain("late", "f"))
        assert (reasons(world)["early"], reasons(world)["late"]) == ("Admitted", "InsufficientCapacity")


def test_held_room_is_given_up_after_its_time_and_not_held_again_until_the_chain_is_overtaken_anew():
    with story(4, rebalance_interval=20) as world:
        overtake(world)
        world.server.delete(CHAINS, ("default", "old2"))
        world.apply(chain("next", "f"))
        assert reasons(world)["next"] == "InsufficientCapacity"
        world.apply(chain("huge", "f", rate=500_000))
        said = {name: world.status(name)["conditions"][0]["message"] for name in ("next", "huge")}
        assert [name for name, message in said.items() if "held for other chains" in message] == ["next"]

        world.wait(200)

        assert (reasons(world)["next"], events(world)["RoomHeld"]) == ("Admitted", 1)


def test_a_guarantee_is_measured_against_the_cloudlets_of_the_moment():
    with story(2, 2) as world:
        world.apply(*SET_UP, chain_quota("default", guaranteed={"cpu": 3}), chain("a", "f"))
        for label, met in (("false", "False"), ("true", "True")):
            world.server.patch("nodes", (None, "n1"), {"metadata": {"labels": {"chainsched.io/cloudlet": label}}})
            world.wait(30)
            quota = world.server.get(TENANTS, (None, "default"))
            assert (condition(quota, "GuaranteeMet")["status"], quota["status"]["used"]["cpu"]) == (met, "1")


def test_a_chain_whose_status_was_erased_counts_towards_its_limit_before_any_other_is_decided():
    with story(8) as world:
        world.apply(function("f"), chain_quota("default", limit={"cpu": 2}), chain("edited", "f"))
        world.apply(chain("erased", "f"))
        world.replicas[0].kill(back_after=1)
        world.server.store(CHAINS, world.server.get(CHAINS, ("default", "erased")) | {"status": {}})

        world.apply(chain("edited", "f", rate=200_000), wait=30)

        assert [world.status(name)["booking"]["spec"]["packetRate"] for name in ("edited", "erased")] == [100_000] * 2
