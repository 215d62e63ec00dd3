from collections import Counter
from dataclasses import replace

import pytest

from chainsched.model.bookings import Booking, Cause, Hold, Move, Record, Stage
from chainsched.model.chains import Accelerator
from chainsched.model.tenants import Reclaim, Tenant
from chainsched.policies.registry import make_policy
from chainsched.policies.sharing.displacement import make_room
from chainsched.policies.sharing.outlook import Outlook
from chainsched.policies.sharing.shares import Holder
from chainsched.policies.sharing.standings import contradictions
from tests.builders import GPU, admit, chain, cloudlet, ledger
from tests.sharing.cases import contest, on_gpu, quota, refusals, running, shares_of

BOTH_KINDS = pytest.mark.parametrize("policy", ["online-plus", "heu-plus"])


def many(count, team, **fields):
    return [on_gpu(f"{team}/{team}-{number}", **fields) for number in range(count)]


def held(books):
    return Counter(each.chain.namespace for each in books.admissions.values())


@BOTH_KINDS
def test_a_limit_holds_a_chain_whatever_its_priority_and_says_so(policy):
    books, chains = ledger(cloudlet("edge", gpus=4)), many(3, "video", priority_class="gold")
    (refused,) = contest(books, chains, quota("video", most_gpus=2), policy=make_policy(policy)).rejections
    assert refused.refusal.reason == "QuotaExceeded"
    assert refused.refusal.message == f"ChainQuota video limits {GPU} to 2, which leaves no room for 1 more"


def test_a_limit_on_the_packet_rate_spans_the_tenants_namespaces():
    tenant = Tenant("team", ("a", "b"), limit={"packetRate": 15_000})
    plan = contest(ledger(cloudlet("edge", gpus=4)), [on_gpu("a/one"), on_gpu("b/two"), on_gpu("c/three")], tenant)
    assert refusals(plan) == {"two": "QuotaExceeded"}


@BOTH_KINDS
def test_a_soft_chain_at_its_tenants_limit_of_gpus_runs_on_cpus(policy):
    books = ledger(cloudlet("edge", gpus=4))
    plan = contest(books, many(2, "video", hard=False), quota("video", most_gpus=1), policy=make_policy(policy))
    assert sorted(each.placement.accelerator for each in plan.admissions) == ["CPU", "GPU"]


def test_a_lowered_limit_stops_nothing():
    books = ledger(cloudlet("edge", gpus=4))
    contest(books, many(3, "video"))
    assert refusals(contest(books, [on_gpu("video/new")], quota("video", most_gpus=1))) == {"new": "QuotaExceeded"}
    assert held(books) == {"video": 3}


def test_a_quota_can_restrict_the_classes_of_its_tenant():
    chains = [on_gpu(f"video/{name}", priority_class=name) for name in ("silver", "gold")] + [on_gpu("video/plain")]
    plan = contest(ledger(cloudlet("edge", gpus=4)), chains, quota("video", priority_classes=("silver",)))
    assert refusals(plan) == {"gold": "PriorityClassForbidden"}


def test_a_guarantee_is_lent_while_idle_and_taken_back_whatever_the_borrowers_priority():
    books, video = ledger(cloudlet("edge", gpus=4)), quota("video", gpus=2)
    assert contest(books, many(4, "batch", priority_class="gold"), video).rejections == []
    plan = contest(books, many(3, "video", priority_class="bronze"), video)
    assert held(books) == {"batch": 2, "video": 2}
    stopped = {each.refusal.message for each in plan.rejections if each.chain.namespace == "batch"}
    assert len(stopped) == 1
    assert "within the guarantee of ChainQuota video" in stopped.pop()


def test_no_priority_takes_a_tenant_below_its_guarantee():
    books = ledger(cloudlet("edge", gpus=4))
    contest(books, many(4, "video") + many(4, "batch", priority_class="gold"), quota("video", gpus=3))
    assert held(books) == {"batch": 1, "video": 3}


def test_chains_on_cpus_do_not_use_up_a_guarantee_of_gpus():
    books, video = ledger(cloudlet("edge", gpus=1)), quota("video", guaranteed={GPU: 1, "cpu": 1000})
    admit(books, on_gpu("video/fast"), "edge", "GPU")
    admit(books, chain("slow", namespace="video", rate=200_000), "edge")
    assert refusals(contest(books, [on_gpu("new", priority_class="gold")], video)) == {"new": "InsufficientCapacity"}


def booking(books, request, node, accelerator="CPU"):
    return Booking(request, {}, books.site.placement(request, books.site.index[node], Accelerator(accelerator)), ())


def test_room_that_is_only_held_does_not_make_a_borrower_of_a_chain_that_serves():
    books = ledger(cloudlet("edge", gpus=1), cloudlet("spare", gpus=1))
    admit(books, on_gpu("video/serving"), "edge", "GPU")
    hold = Hold(booking(books, on_gpu("video/waiting"), "spare", "GPU"), until_ns=1)
    wanted = booking(books, on_gpu("new", priority_class="gold"), "edge", "GPU")
    outlook = Outlook(books, shares_of(books, quota("video", gpus=1)))

    assert outlook.pursue(hold)
    assert outlook.pursue(Hold(wanted, until_ns=2)) is None


def guaranteed_one_cpu(small_on):
    """`large` is borrowed only if `small` grows to a whole CPU, as it would with new pods after an edit."""
    books = ledger(cloudlet("edge", cpu=2250), cloudlet("old", cpu=250), cloudlet("spare", cpu=1000))
    admit(books, small := chain("small", namespace="video", rate=25_000), small_on)
    admit(books, chain("large", namespace="video", rate=200_000), "edge")
    shares = shares_of(books, quota("video", guaranteed={"cpu": 1000}))
    shares.add(replace(shares.holders[small.key], chain=replace(small, packet_rate=100_000)))
    return books, shares, small


def test_a_move_that_would_enlarge_one_chain_does_not_make_a_borrower_of_another():
    books, shares, _ = guaranteed_one_cpu(small_on="edge")
    assert make_room(books, shares, chain("new", rate=200_000, priority_class="gold")) is None


def test_a_move_for_an_earlier_displacement_does_not_make_a_borrower_either():
    books, shares, _ = guaranteed_one_cpu(small_on="old")
    outlook = Outlook(books, shares)
    first = booking(books, chain("first", rate=25_000, priority_class="gold"), "old")
    second = booking(books, chain("second", rate=200_000, priority_class="gold"), "edge")

    assert [each.chain.name for each in outlook.pursue(Hold(first, until_ns=1)).moves] == ["small"]
    assert outlook.pursue(Hold(second, until_ns=2)) is None


@pytest.mark.parametrize(("stage", "borrowed"), [(Stage.STARTING, False), (Stage.RETIRING, True)])
def test_a_chain_that_grows_makes_a_borrower_of_another_only_once_it_cannot_go_back(stage, borrowed):
    books, shares, small = guaranteed_one_cpu(small_on="old")
    old, new = booking(books, small, "old"), booking(books, replace(small, packet_rate=100_000), "spare")
    serving, other = (new, old) if stage is Stage.RETIRING else (old, new)
    shares.add(Holder.of_record(books.site, Record(booking=serving, move=Move(stage, Cause.UPDATE, other, 0))))

    room = make_room(books, shares, chain("new", rate=200_000, priority_class="gold"))
    assert [each.holder.chain.name for each in room.victims] == ["large"] if borrowed else room is None


@pytest.mark.parametrize(("reclaim", "expected"), [(Reclaim.GUARANTEE, (9, 0)), (Reclaim.FAIR_SHARE, (3, 6))])
def test_fair_share_evens_what_is_borrowed_only_if_asked_to(reclaim, expected):
    books = ledger(cloudlet("edge", gpus=9))
    contest(books, many(9, "one") + many(9, "two"), quota("one"), quota("two", weight=2), reclaim=reclaim)
    assert (held(books)["one"], held(books)["two"]) == expected


def test_two_tenants_do_not_take_turns_at_one_gpu():
    books = ledger(cloudlet("edge", gpus=1))
    plan = contest(books, many(2, "one") + many(2, "two"), quota("one"), quota("two"), reclaim=Reclaim.FAIR_SHARE)
    assert (running(books), plan.displacements) == (["one-0"], {})


def test_free_room_goes_to_the_lowest_share_first():
    books, chains = ledger(cloudlet("edge", gpus=10)), many(10, "one", rate=20_000) + many(10, "two")
    contest(books, chains, quota("one", gpus=1), quota("two", weight=2), policy=make_policy("heu-plus"))
    assert held(books) == {"one": 1 + 3, "two": 6}


def test_quotas_that_contradict_each_other_are_named_and_stop_nothing():
    books = ledger(cloudlet("edge", gpus=2))
    quotas = quota("video", gpus=5, created_ns=1), Tenant("later", ("video",), limit={GPU: 0}, created_ns=2)
    assert list(contradictions(shares_of(books, *quotas))) == [
        f"ChainQuota video: spec.guaranteed: 5 of {GPU} is more than the 2 that the cloudlets have, "
        "so no chain is stopped for it",
        "ChainQuota later: spec.namespaces: video belongs to the older ChainQuota video",
    ]
    contest(books, many(1, "batch") + many(2, "video"), *quotas)
    assert held(books) == {"batch": 1, "video": 1}
