from dataclasses import replace
from types import SimpleNamespace

import pytest

from chainsched.simulation.experiments import Experiment, figures
from chainsched.simulation.results import Estimate, estimate
from chainsched.simulation.trials import run_trials, trials_of
from chainsched.simulation.workloads import Workload
from tests.builders import network

SMALL = Experiment("small", "", None, [Workload(kind="edge", size=20)], ["nearest", "heu", "g-net"])


def results(experiment, seeds=1, jobs=1):
    batches = run_trials(trials_of([experiment], range(seeds)), jobs)
    return [replace(result, cpu_seconds=0) for batch in batches for result in batch]


def test_several_processes_give_the_results_of_one():
    alone = results(SMALL, seeds=3)
    assert results(SMALL, seeds=3, jobs=2) == alone
    assert len({each.offered for each in alone}) == 3
    assert all(0 < each.throughput <= each.lp_bound <= each.offered for each in alone)


def test_one_at_a_time_a_batch_policy_cannot_sort_the_requests():
    hard = replace(SMALL, workloads=[Workload(kind="edge", size=20, all_hard=True)], policies=["nearest", "g-net"])
    nearest, sorting = results(hard)
    _, unsorted = results(replace(hard, one_at_a_time=True))
    assert unsorted.throughput == nearest.throughput > sorting.throughput


def test_a_workload_too_large_for_the_lp_is_run_without_a_bound(monkeypatch):
    monkeypatch.setattr("chainsched.policies.program.MOST_VARIABLES", 1)
    assert {(each.lp_bound, each.share_of_bound, each.admitted > 0) for each in results(SMALL)} == {(None, None, True)}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        pytest.param([1, 2, 3, 4, 5], Estimate(3, pytest.approx(2.776 * 0.5**0.5, abs=1e-3)), id="by Student's t"),
        pytest.param([7, None], Estimate(7, None), id="one value has no interval"),
        pytest.param([None], None, id="no value has no mean"),
    ],
)
def test_confidence_intervals(values, expected):
    assert estimate([SimpleNamespace(delay=value) for value in values], "delay") == expected


def test_a_given_network_is_used_where_the_paper_uses_a_real_one():
    given = network(("a", "b", 1))
    assert [each.name for each in figures(given) if each.workloads[0].network == given] == ["figure-4", "figure-6"]
