"""Steps at coincidences that are too narrow to arrange in a cluster."""

from chainsched.lifecycle.effects import Delete, Evict, Passed, Refused
from chainsched.manifests.pods import API_UNAVAILABLE
from chainsched.model.bookings import Stage
from chainsched.model.reasons import Reason
from tests.harness.builders import chain, function, node
from tests.lifecycle.driving import Leader, image_of, pod_of


def test_the_charge_for_a_pod_on_its_way_out_is_no_room_to_book():
    leader = Leader(node("n", cpu="6"), function("f"), chain("c", "f", rate=300_000), chain("other", "f", rate=200_000))
    leader.see(chain("c", "f", rate=400_000))
    (trial,) = leader.step("c")
    (eviction,) = leader.step("c", Passed(trial.booking, {}))
    leader.lose(eviction.pod.name)
    leader.run(leader.step("c"), ready=False)
    leader.see(chain("c", "f", rate=550_000))
    assert [type(each) for each in leader.step("c")] == [Delete]
    record = leader.record("c")
    assert (record.move, record.condition("UpToDate").reason) == (None, Reason.CAPACITY)
    assert leader.ledger.left("n")["cpu"] == 0
    assert (leader.step("other"), leader.record("other").condition("Degraded")) == ([], None)


def test_a_pod_that_two_versions_share_is_made_once_though_the_old_one_has_lost_a_function():
    leader = Leader(node("n", cpu="16"), *map(function, "fgxy"), chain("c", "f", "g", "x"))
    leader.lose("x")
    leader.see(chain("c", "f", "g", "y"))
    leader.run(leader.step("c"), ready=False)
    leader.lose(shared := leader.record("c").booking.pod_names[0])
    assert [pod_of(each)["metadata"]["name"] for each in leader.step("c")] == [shared]


def test_a_lost_pod_comes_back_as_admitted_while_an_edit_and_a_new_image_are_refused():
    leader = Leader(node("n", cpu="16"), function("f", image="f:1"), chain("c", "f"))
    leader.see(function("f", image="f:2"), chain("c", "f", rate=200_000))
    leader.restart()
    effects = leader.step("c")
    while effects:
        booking = effects[0].booking
        effects = leader.step("c", Refused(booking, Reason.PODS_REFUSED, "denied", booking.placement.assignment))
    leader.lose(leader.record("c").booking.pod_names[0])
    (again,) = leader.step("c")
    assert (again.booking.chain.packet_rate, image_of(again)) == (100_000, "f:1")


def test_a_lost_pod_comes_back_without_its_deleted_function_while_an_edit_waits_for_room():
    leader = Leader(node("n", cpu="2"), *map(function, "fgy"), chain("c", "f", "g"))
    leader.lose("g")
    leader.see(chain("c", "f", "y", rate=500_000))
    leader.restart()
    leader.lose(leader.record("c").booking.pod_names[1])
    assert [image_of(each) for each in leader.step("c")] == ["example.org/g:1"]


def test_a_lost_pod_comes_back_while_the_pods_before_it_are_still_retiring():
    leader = Leader(node("n", cpu="6"), function("f"), chain("c", "f"))
    leader.see(function("f", image="f:2"))
    leader.run(leader.step("c"))
    assert ([type(each) for each in leader.step("c")], leader.record("c").move.stage) == ([Evict], Stage.RETIRING)
    old = leader.body(leader.record("c").move.other.pod_names[0])
    leader.see(old | {"metadata": old["metadata"] | {"deletionTimestamp": "2026-01-01T00:00:00Z"}})
    leader.see(function("f", image="f:3"))
    leader.restart()
    leader.lose(leader.record("c").booking.pod_names[0])
    assert image_of(leader.step("c")[0]) == "f:2"


def test_an_outage_does_not_use_up_the_patience_with_kube_scheduler():
    leader = Leader(node("n", cpu="2"), function("f"))
    leader.see(chain("c", "f"))
    (pod,) = map(pod_of, leader.step("c"))

    def keeps_place(seconds_later, message):
        leader.seconds += seconds_later
        condition = {"type": "PodScheduled", "status": "False", "reason": "SchedulerError", "message": message}
        leader.see(pod | {"status": {"conditions": [condition]}})
        leader.step("c")
        return leader.record("c").booking is not None

    steps = (0, "denied"), (1, API_UNAVAILABLE), (60, "denied"), (7, "denied"), (1, "denied")
    assert [keeps_place(*each) for each in steps] == [True, True, True, True, False]


def test_fewer_devices_stop_nothing_however_long_it_lasts():
    leader = Leader(node("n", gpus=2), function("f", gpus=1), chain("hard", "f", mode="Hard"), chain("soft", "f"))
    before = [leader.record(key).booking for key in ("hard", "soft")]
    leader.see(node("n", gpus=0), node("spare", gpus=2))
    for _ in range(3):
        assert leader.step("hard") == leader.step("soft") == []
        leader.seconds += 86_400
    assert [leader.record(key).booking for key in ("hard", "soft")] == before
    assert leader.record("hard").condition("Degraded").reason == "Overdrawn"


def test_a_pod_of_another_namespace_cannot_pass_for_a_chains():
    leader = Leader(node("n"), function("f"))
    leader.see(chain("c", "f"))
    (pod,) = map(pod_of, leader.step("c"))
    leader.see(pod | {"metadata": pod["metadata"] | {"namespace": "other"}})
    assert leader.cache.entries["c"].pods == {}


def test_new_pods_that_alone_serve_take_over_though_their_version_is_no_longer_wanted():
    leader = Leader(node("n", cpu="6"), function("f"), chain("c", "f"))
    leader.see(function("f", image="f:2"))
    leader.run(made := leader.step("c"))
    leader.lose(leader.record("c").booking.pod_names[0])
    leader.see(function("f", image="f:3"))
    assert [image_of(each) for each in leader.step("c")] == ["f:3"]
    assert leader.record("c").booking == made[0].booking


def test_a_failing_pod_gets_no_more_time_because_another_had_to_be_made_again():
    leader = Leader(node("n", cpu="6"), function("f"), function("g"), chain("c", "f", "g"))
    leader.see(chain("c", "f", "g", rate=110_000))
    failing, other = leader.step("c")
    leader.run([failing, other], ready=False)
    waiting = {"name": "vnf", "state": {"waiting": {"reason": "ImagePullBackOff"}}}
    pod = pod_of(failing)
    leader.see(pod | {"spec": pod["spec"] | {"nodeName": "n"}, "status": {"containerStatuses": [waiting]}})
    leader.seconds += 100
    leader.lose(pod_of(other)["metadata"]["name"])
    leader.run(leader.step("c"))
    leader.seconds += 20
    leader.step("c")
    assert (leader.record("c").move, leader.record("c").condition("UpToDate").reason) == (None, "NewPodsNotReady")


def test_an_edit_is_not_held_up_by_what_a_webhook_that_may_be_gone_once_added():
    leader = Leader(node("n", cpu="3"), function("f"))
    leader.see(chain("c", "f"))
    (made,) = leader.step("c")
    enlarged = pod_of(made)
    enlarged["spec"]["containers"][0]["resources"]["requests"]["cpu"] = "2500m"
    leader.see(enlarged)
    leader.step("c")
    leader.run([made])
    leader.see(chain("c", "f", rate=200_000))
    leader.step("c")
    assert leader.record("c").move.other.pods[0].requests["cpu"] == 2000
