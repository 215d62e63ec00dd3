"""How fast policies decide and `plan` runs."""

import json
import subprocess
import sys
import time

from benchmarks.figures import percentile
from benchmarks.scenarios import load
from chainsched.cli.files import load_inventory
from chainsched.policies.registry import arrival_policy

# A child's peak memory starts at its parent's, so a small process starts the command and measures it.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


def decisions(figures, path):
    inventory, policy, times = load_inventory([str(path)]), arrival_policy("online-plus"), []
    for chain in inventory.waiting:
        started = time.perf_counter()
        policy.observe(inventory.ledger, chain)
        placement = policy.place(inventory.ledger, chain)
        times.append(1000 * (time.perf_counter() - started))
        if placement:
            inventory.ledger.admit(chain, placement)
    figures.add(f"{path.stem}: one online-plus decision, p50 ms", percentile(times, 0.5))
    figures.add(f"{path.stem}: one online-plus decision, p99 ms", percentile(times, 0.99))


def whole_plans(figures, path):
    started = time.perf_counter()
    load(path)
    loading = time.perf_counter() - started
    figures.add(f"{path.stem}: libyaml loads it, s", loading)
    for policy in ("online-plus", "heu-plus"):
        command = [sys.executable, "-m", "chainsched", "plan", "-f", str(path), "--policy", policy, "-o", "json"]
        done = subprocess.run([sys.executable, "-c", _LAUNCHER, *command], capture_output=True, check=True)
        seconds, peak_kib = map(float, done.stderr.splitlines()[-1].split())
        throughput = json.loads(done.stdout)["throughput"]
        figures.add(f"{path.stem}: plan {policy}, s", seconds)
        figures.add(f"{path.stem}: plan {policy}, times libyaml", seconds / loading)
        figures.add(f"{path.stem}: plan {policy}, peak MiB", peak_kib / 1024)
        figures.add(f"{path.stem}: plan {policy}, kpps admitted", throughput / 1000)
