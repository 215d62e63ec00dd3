import pytest

from tests.harness.builders import budget, chain, function, pod
from tests.simulator.objects import (
    BUDGETS,
    CHAINS,
    CLOUDLET_LABEL,
    FUNCTIONS,
    NODES,
    PODS,
    REVISIONS,
    bookings_of,
    condition,
    names_in,
)
from tests.simulator.podapi import FORBIDDEN_IMAGE
from tests.simulator.regressions import REGRESSIONS
from tests.simulator.stories import story
from tests.simulator.terms import serves
from tests.simulator.timeline import BrokenPromiseError


def rollout(world, name):
    return condition(world.server.get(FUNCTIONS, (None, name)), "RolledOut")["reason"]


def test_a_revision_that_falls_out_of_use_while_another_is_collected_is_collected_too():
    with story(4, lease_seconds=30) as world:
        world.apply(function("f"), function("g"), chain("a", "f"), chain("b", "g"))
        world.server.delete(CHAINS, ("default", "b"))
        world.wait(5)
        world.server.observers[REVISIONS].append(lambda _, new: new or world.apply(function("g", image="g:2"), wait=0))
        world.network.faults, world.network.fault_rate, world.network.faults_until = ["slow answer"], 1, 60

        world.apply(function("f", image="f:2"), wait=90)

        assert [name for _, name in world.server.objects[REVISIONS]] == world.status("a")["booking"]["revisions"]


def test_a_rollout_is_complete_though_the_last_status_was_slow_to_be_stored():
    with story(4) as world:
        world.apply(function("f"), chain("a", "f"))
        network = world.network

        world.server.observers[CHAINS].append(lambda _old, _new: network.heal())
        network.faults, network.fault_rate, network.faults_until = ["slow answer"], 1, 60
        world.apply(function("f", delay="2ms"), wait=60)

        assert rollout(world, "f") == "Complete"


def test_a_function_whose_status_cannot_be_written_holds_up_no_other():
    with story(4) as world:
        network = world.network
        network.faults, network.fault_rate, network.faults_at, network.faults_until = ["failed"], 1, "/f/status", 60

        world.apply(function("f"), function("g"))

        assert "conditions" not in world.server.get(FUNCTIONS, (None, "f"))["status"]
        assert rollout(world, "g") == "Complete"


def test_an_edit_to_a_waiting_chain_is_answered_though_room_that_cannot_help_it_frees_just_then():
    with story(4) as world:
        world.apply(function("f"), chain("a", "f", max_delay="1us"), pod("other", node="n0", cpu="1"))
        world.server.delete(PODS, ("default", "other"), {"gracePeriodSeconds": 0})
        world.apply(chain("a", "f"))

        assert world.status("a")["phase"] == "Running"


def test_a_chain_on_an_overdrawn_node_is_not_stopped_for_an_edit_that_could_not_be_undone():
    with story(3) as world:
        world.apply(function("f"), chain("a", "f", rate=300_000))
        pods = world.pods_of("a")
        world.kubelets["n0"].change(cpu=2)
        world.wait(30)

        world.apply(chain("a", "f"), wait=60)

        waits = condition(world.server.get(CHAINS, ("default", "a")), "UpToDate")["reason"]
        assert (world.pods_of("a"), waits) == (pods, "InsufficientCapacity")


def test_a_long_wait_for_a_quota_does_not_put_off_the_return_of_a_lost_pod():
    with story(2, gpus=1) as world:
        quota = {"metadata": {"namespace": "default", "name": "q"}, "spec": {"hard": {"requests.nvidia.com/gpu": "0"}}}
        world.apply(function("f"), function("g", gpus=1), chain("a", "f"), quota | {"kind": "ResourceQuota"})

        world.server.delete(PODS, world.pods_of("a")[0].key, {"gracePeriodSeconds": 0})
        world.wait(2)
        world.apply(chain("a", "g", mode="Hard"), wait=5)  # for a while, the quota may be counting the pod that went

        world.server.delete(PODS, world.pods_of("a")[0].key, {"gracePeriodSeconds": 0})
        world.wait(1)
        assert len(world.pods_of("a")) == 1
        world.server.delete(CHAINS, ("default", "a"))


def test_a_function_may_be_deleted_while_dry_runs_of_its_refused_pods_go_on():
    with story(2) as world:
        world.apply(function("f", image=FORBIDDEN_IMAGE), chain("a", "f"))

        world.server.delete(FUNCTIONS, (None, "f"))
        world.wait(60)
        world.apply(function("other"))  # which has the chain looked at again

        assert condition(world.server.get(CHAINS, ("default", "a")), "Admitted")["reason"] == "UnknownFunction"


def test_no_pod_is_touched_while_a_chain_whose_status_was_erased_awaits_its_verdict():
    with story(2) as world:
        world.apply(function("f"), chain("a", "f", onRejection="Fail"))
        pods = world.pods_of("a")
        world.replicas[0].stop()
        world.wait(0.05)
        world.server.store(CHAINS, world.server.get(CHAINS, ("default", "a")) | {"status": {}})
        world.server.delete(FUNCTIONS, (None, "f"))
        while not world.promises.leader:
            world.wait(0.1)

        world.wait(0.5)
        world.apply(function("f"))

        assert (world.pods_of("a"), world.status("a")["phase"]) == (pods, "Running")


def test_an_edit_that_is_undone_because_the_old_pods_are_refused_does_not_start_again_at_once():
    with story(2, 2, gpus=1) as world:
        quota = {"metadata": {"namespace": "default", "name": "q"}, "spec": {"hard": {"requests.nvidia.com/gpu": "0"}}}
        world.apply(function("f", pod_spec={"nodeName": "n1"}), function("g", gpus=1))
        world.apply(chain("a", "g", mode="Hard", cloudlets=["n0"]))
        (old,) = world.pods_of("a")
        world.kubelets["n1"].hangs = True
        world.apply(quota | {"kind": "ResourceQuota"}, chain("a", "f"), wait=1)

        world.server.delete(PODS, old.key, {"gracePeriodSeconds": 0})
        world.wait(25)

        assert [each["reason"] for each in world.server.objects["events"].values()].count("MoveUndone") == 1
        world.server.delete(CHAINS, ("default", "a"))


def test_old_pods_are_not_retired_while_the_ones_that_took_over_are_lost():
    with story(4) as world:
        world.apply(function("f"), chain("a", "f"))
        old = world.pods_of("a")

        def crash_at_the_handover(_old, new):
            if new["status"].get("move", {}).get("stage") == "Retiring" and not crashes:
                crashes.append(world.timeline.after(0, world.replicas[0].kill, 5))

        crashes = []
        world.server.observers[CHAINS].append(crash_at_the_handover)
        world.apply(function("f", image="f:2"), wait=4)
        world.kubelets["n0"].hangs = True
        world.server.delete(PODS, ("default", names_in(world.status("a"))[0]), {"gracePeriodSeconds": 0})
        world.wait(90)

        assert (len(crashes), world.pods_of("a"), world.status("a")["phase"]) == (1, old, "Running")


def test_a_halted_rollout_is_complete_once_every_chain_serves_with_that_version():
    with story(4) as world:
        world.apply(function("f"), chain("a", "f"))
        world.kubelets["n0"].hangs = True
        world.apply(function("f", image="f:2"), wait=40)
        world.kubelets["n0"].hangs = False
        world.apply(chain("b", "f"))
        assert rollout(world, "f") == "Halted"

        world.server.delete(CHAINS, ("default", "a"))
        world.wait(5)

        assert rollout(world, "f") == "Complete"


@pytest.mark.parametrize(("cpus", "reserved"), [(5, ["1300m", "2"]), (3, ["2300m"])])
def test_an_old_pod_that_a_webhook_enlarges_during_a_move_is_charged_before_it_is_bound(cpus, reserved):
    with story(cpus) as world:
        world.apply(function("f"), chain("a", "f"))
        (old,) = world.pods_of("a")
        world.kubelets["n0"].hangs = True
        world.apply(chain("a", "f", rate=200_000), wait=1)
        world.apply({"kind": "MutatingWebhookConfiguration", "metadata": {"name": "sidecar"}, "webhooks": []}, wait=0)

        world.server.delete(PODS, old.key, {"gracePeriodSeconds": 0})
        world.wait(1)

        bookings = bookings_of(world.server.get(CHAINS, ("default", "a")))
        assert [each["booking"]["pods"][0]["requests"]["cpu"] for each in bookings] == reserved
        world.server.delete(CHAINS, ("default", "a"))


def lose_a_pod_while_a_budget_keeps_the_ones_before():
    with story(4, 4) as world:
        world.apply(function("f"), chain("a", "f"))
        world.apply(budget("a", minAvailable=9))
        world.server.patch(
            NODES, (None, world.status("a")["cloudlet"]), {"metadata": {"labels": {CLOUDLET_LABEL: None}}}
        )
        world.wait(10)
        assert world.status("a")["move"]["stage"] == "Retiring"

        world.server.delete(PODS, ("default", names_in(world.status("a"))[0]), {"gracePeriodSeconds": 0})
        world.wait(10)

        assert world.status("a")["phase"] == "Running"
        world.server.delete(BUDGETS, ("default", "a"))


def test_a_pod_that_is_lost_while_earlier_ones_retire_is_made_again_or_else_missed():
    lose_a_pod_while_a_budget_keeps_the_ones_before()

    fault = REGRESSIONS["a lost pod is not made while earlier ones retire"]
    with fault(), pytest.raises(BrokenPromiseError, match="a lost pod is made again"):
        lose_a_pod_while_a_budget_keeps_the_ones_before()


def test_an_edit_is_not_undone_for_a_drain_once_its_pods_are_all_that_serves():
    with story(3) as world:
        world.apply(function("f"), chain("a", "f", rate=200_000))
        (old,) = world.pods_of("a")
        world.server.patch(PODS, old.key, {"metadata": {"finalizers": ["example.org/keep"]}})
        world.apply(function("f", image="f:2"), wait=8)
        (new,) = (each for each in world.pods_of("a") if each is not old)
        assert (world.status("a")["move"]["stage"], serves(new.body)) == ("Replacing", True)

        world.apply(budget("a", minAvailable=1), wait=1)
        world.server.patch(NODES, (None, "n0"), {"spec": {"unschedulable": True}})
        world.wait(5)

        assert (names_in(world.status("a")), serves(new.body)) == ((new.name,), True)
        world.server.patch(PODS, old.key, {"metadata": {"finalizers": None}})
