"""ILP-SA (3) to (12) in PuLP, and its relaxation. With GPU options alone it is ILP-HA (13) to (19)."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import highspy
import pulp

from chainsched.model.chains import Chain, Placement
from chainsched.model.ledger import Ledger
from chainsched.model.site import Candidates
from chainsched.policies.greedy import by_delay
from chainsched.policies.interface import RULES, Price

DEFAULT_TIME_LIMIT = 30.0  # seconds

_Limit = tuple[str, str, str]  # resource, cloudlet, switch: one of the last two is empty
_Row = list[tuple[pulp.LpVariable, int]]


@dataclass(frozen=True, slots=True)
class Option:
    """One x_km or y_km."""

    chain: Chain
    placement: Placement


@dataclass(frozen=True, slots=True)
class Solution:
    status: str  # "optimal", "time limit", or what went wrong
    shares: Sequence[tuple[Option, float]] = ()  # the variables that are above zero
    bound: float | None = None  # no solution of the program is worth more
    prices: Sequence[Price] = field(default=())  # worth of one more unit; only of a relaxation solved to the end


def options_of(
    ledger: Ledger, chains: Iterable[Chain], candidates: Callable[[Chain], Iterable[Candidates]] | None = None
) -> list[Option]:
    """What would fit alone. Constraints 5, 10 and 11 hold because what breaks them gets no variable."""
    candidates = candidates or ledger.site.candidates
    return [Option(chain, placement) for chain in chains for placement in by_delay(ledger, chain, candidates(chain))]


def solve(
    ledger: Ledger,
    options: Sequence[Option],
    *,
    integral: bool,
    deadline: float = math.inf,
    seed: int = 0,
    worth: Callable[[Option], float] = lambda option: option.chain.packet_rate,
) -> Solution:
    """Maximise the worth of the options chosen, within the ledger's free room. The deadline is on `time.monotonic`."""
    if not options:
        return Solution("optimal", bound=0.0)
    problem = pulp.LpProblem("throughput", pulp.LpMaximize)
    # PuLP orders columns by name, and HiGHS breaks ties by that order.
    category = pulp.LpInteger if integral else pulp.LpContinuous
    variables = [problem.add_variable(f"x{number:09d}", 0, 1, category) for number in range(len(options))]  # (12)
    worths = [worth(option) for option in options]
    unit = max(worths) / 1000 or 1.0  # HiGHS's tolerances are absolute, so coefficients are kept to a modest size
    problem += pulp.LpAffineExpression(zip(variables, (each / unit for each in worths), strict=True))  # (3)
    limits = _constrain(problem, ledger, options, variables)

    if (seconds := deadline - time.monotonic()) <= 0:
        return Solution("time limit")
    solver = pulp.HiGHS(msg=False, timeLimit=seconds, gapRel=0, random_seed=seed % 2**31)
    try:
        problem.solve(solver)
    except (pulp.PulpSolverError, RuntimeError, LookupError, MemoryError) as error:
        return Solution(f"failed: {error!r}")

    highs = problem.solverModel
    status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    optimal = status == highspy.HighsModelStatus.kOptimal
    if not optimal and status != highspy.HighsModelStatus.kTimeLimit:
        return Solution(f"failed: {highs.modelStatusToString(status)}")
    values = found.col_value if info.primal_solution_status == highspy.kSolutionStatusFeasible else ()
    shares = [(option, share) for option, share in zip(options, values, strict=False) if share > 1e-9]
    # PuLP hands HiGHS the negated objective to minimise, so values and duals come back negated.
    bound = info.mip_dual_bound if integral else info.objective_function_value if optimal else math.inf
    duals = found.row_dual[: len(limits)] if optimal and not integral else ()
    prices = [
        Price(resource, abs(dual) * unit / scale, cloudlet, switch)
        for ((resource, cloudlet, switch), scale), dual in zip(limits.items(), duals, strict=False)
    ]
    return Solution(
        "optimal" if optimal else "time limit", shares, abs(bound) * unit if math.isfinite(bound) else None, prices
    )


def _constrain(
    problem: pulp.LpProblem, ledger: Ledger, options: Sequence[Option], variables: Sequence[pulp.LpVariable]
) -> dict[_Limit, float]:
    """Returns what each capacity's row was divided by, in the order of the rows, which are the problem's first."""
    loads: dict[_Limit, _Row] = defaultdict(list)
    choices: dict[str, _Row] = defaultdict(list)
    for option, variable in zip(options, variables, strict=True):
        choices[option.chain.key].append((variable, 1))
        charge = ledger.charge_for(option.chain, option.placement)
        for resource, amount in charge.nodes[option.placement.cloudlet].items():
            loads[resource, option.placement.cloudlet, ""].append((variable, amount))  # (7), (8)
        for switch, rules in charge.rules.items():
            loads[RULES, "", switch].append((variable, rules))  # (9), shared by all chains through the switch

    network, scales = ledger.site.network, {}
    for limit, row in loads.items():
        resource, cloudlet, switch = limit
        free = ledger.free_rules.item(network.index[switch]) if switch and network else ledger.left(cloudlet)[resource]
        if sum(amount for _, amount in row) > free:
            # Counts stay whole, which HiGHS's cuts thrive on; bytes are too large for its tolerances.
            scale = scales[limit] = max(1.0, free / 10**6)
            problem += pulp.LpAffineExpression((variable, amount / scale) for variable, amount in row) <= free / scale
    for row in choices.values():
        problem += pulp.LpAffineExpression(row) <= 1  # (4), which implies (6)
    return scales


def deadline_after(time_limit: float | None) -> float:
    return time.monotonic() + (DEFAULT_TIME_LIMIT if time_limit is None else time_limit)


def admit_if_fits(ledger: Ledger, option: Option) -> bool:
    """The exact check that every rounded solution goes through: a solver's tolerance must not overdraw anything."""
    if fits := not ledger.check(option.chain, option.placement):
        ledger.admit(option.chain, option.placement)
    return fits


def placements_of(ledger: Ledger, chains: Iterable[Chain]) -> dict[str, Placement]:
    return {chain.key: admission.placement for chain in chains if (admission := ledger.admissions.get(chain.key))}
