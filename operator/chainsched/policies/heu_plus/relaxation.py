"""The linear programme over columns, kept in one HiGHS instance so that each solve starts from the last basis."""

from collections.abc import Iterable, Sequence

import highspy
import numpy as np
from scipy.sparse import csc_array, hstack

from chainsched.model.network import Floats, Ints, Mask
from chainsched.policies.heu_plus.clock import Clock
from chainsched.policies.heu_plus.packing import Choice, Column, Packing
from chainsched.policies.heu_plus.pricing import Pricing

_STALLED = 5e-5  # the relative gain under which a round of pricing has stalled
_MOST_STALLS = 4  # in a row. One proves little: it may have gained nothing but the prices that the next one needs
_PRIMAL, _DUAL = 4, 1  # HiGHS's simplex strategies


class UnsolvedError(Exception):
    """The solver failed or the time ran out. The packing is feasible all the same."""


class Relaxation:
    """Shares some chains out among their columns. Those that are placed already must stay placed.

    A row of the packing enters the programme only once a solution has overdrawn it: most never bind.
    """

    def __init__(self, packing: Packing, pricing: Pricing, chains: Sequence[int], clock: Clock) -> None:
        self.packing, self._pricing, self._clock = packing, pricing, clock
        self.columns: list[Column] = []
        self.shares: Floats = np.zeros(0)
        self.objective = 0.0
        self.prices: Floats = np.zeros(len(packing.free))
        #: By chain: whether its column is still to be chosen, and whether it may only take what fits beside it now.
        self.undecided: Mask = np.zeros(len(packing.chains), dtype=np.bool_)
        self.undecided[list(chains)] = True
        self.confined: Mask = np.zeros(len(packing.chains), dtype=np.bool_)
        self.chain_of: Ints = np.zeros(0, dtype=np.int64)
        self._chains = np.array(chains, dtype=np.int64)
        self._chain_row = {chain: row for row, chain in enumerate(chains)}
        self._hurdles: Floats = np.zeros(len(packing.chains))
        self._known: dict[Choice, int] = {}
        self._matrix = csc_array((len(packing.free), 0))
        self._enabled: Mask = np.zeros(0, dtype=np.bool_)
        self._rows: Ints = np.zeros(0, dtype=np.int64)

        running = [packing.placed[chain] for chain in chains if chain in packing.placed]
        self._capacity = np.maximum(packing.free, 0)
        for column in running:
            self._capacity[column.rows] += column.amounts
        self._room = self._capacity.copy()  # less what is decided
        self._scale = 1 / np.maximum(self._capacity, 1)
        self._scale[packing.first_switch_row :] = 1
        self._scale[: packing.first_switch_row] *= 16  # about the chains that a cloudlet holds

        self._highs = highspy.Highs()
        # Not `threads`: HiGHS has one pool for the process, and refuses to run if another user has sized it otherwise.
        for name, value in (("output_flag", False), ("parallel", "off"), ("presolve", "off"), ("solver", "simplex")):
            self._highs.setOptionValue(name, value)
        least = np.array([1.0 if chain in packing.placed else -np.inf for chain in chains])
        self._highs.addRows(len(chains), least, np.ones(len(chains)), 0, np.zeros(len(chains), np.int32), [], [])
        self.add(running)

    @property
    def throughput(self) -> int:
        """Of the solution, with each chain counted by its share."""
        return round(float(self.shares @ self.packing.worth[self.chain_of]) * self.packing.mean_rate)

    def add(self, columns: Iterable[Column]) -> int:
        """Returns how many were new."""
        new = []
        for column in columns:
            if self._known.setdefault(column.choice, len(self._known)) == len(self.columns):
                self.columns.append(column)
                new.append(column)
        if not (count := len(new)):
            return 0
        starts = np.cumsum([0, *(len(column.rows) for column in new)])
        entries = np.concatenate([each.amounts for each in new]), np.concatenate([each.rows for each in new]), starts
        block = csc_array(entries, shape=(len(self._capacity), count))
        self._matrix = hstack((self._matrix, block), format="csc")
        self.chain_of = np.append(self.chain_of, [column.chain for column in new])
        self._enabled = np.append(self._enabled, np.ones(count, dtype=np.bool_))
        self.shares = np.append(self.shares, np.zeros(count))

        position = np.full(len(self._capacity), -1)
        position[self._rows] = len(self._chains) + np.arange(len(self._rows))
        rows, amounts = position[block.indices], block.data * self._scale[block.indices]
        rows = np.insert(rows, starts[:-1], [self._chain_row[column.chain] for column in new])
        amounts, kept = np.insert(amounts, starts[:-1], 1.0), rows >= 0
        starts = np.cumsum(kept)[starts[:-1] + np.arange(count)] - 1
        costs, bounds = np.array([-column.value for column in new]), (np.zeros(count), np.full(count, np.inf))
        self._highs.addCols(count, costs, *bounds, int(kept.sum()), starts, rows[kept], amounts[kept])
        return count

    def optimise(self, rounds: int) -> None:
        """Solve, then add profitable columns and solve again, at most so many times."""
        self._solve(_DUAL)
        stalls = 0
        for _ in range(rounds):
            chains, before = self.undecided.nonzero()[0], self.objective
            columns = self._pricing.columns(chains, self.prices, self._hurdles, self._room, self.confined)
            if not self.add(each for each in columns if not self.confined[each.chain] or self.packing.fits(each)):
                return
            self._solve(_PRIMAL)
            stalls = stalls + 1 if self.objective - before < _STALLED * abs(before) else 0
            if stalls == _MOST_STALLS:
                return

    def support(self) -> Ints:
        """The columns of undecided chains that the solution uses."""
        return ((self.shares > 1e-6) & self.undecided[self.chain_of]).nonzero()[0]

    def position(self, column: Column) -> int:
        return self._known[column.choice]

    def decide(self, column: Column) -> None:
        """Hold a chain to one of its columns."""
        self.undecided[column.chain] = False
        self._room[column.rows] -= column.amounts
        self._highs.changeColBounds(self.position(column), 1.0, 1.0)

    def within_room(self) -> Mask:
        """For each column, whether it fits beside those decided."""
        over = (self._matrix.data > self._room[self._matrix.indices]).nonzero()[0]
        fits = np.ones(len(self.columns), dtype=np.bool_)
        fits[np.searchsorted(self._matrix.indptr, over, side="right") - 1] = False
        return fits

    def enable(self, wanted: Mask) -> None:
        """Let the undecided chains use these columns and no others."""
        changed = ((wanted != self._enabled) & self.undecided[self.chain_of]).nonzero()[0]
        self._enabled[changed] = wanted[changed]
        most = np.where(wanted[changed], np.inf, 0.0)
        self._highs.changeColsBounds(len(changed), changed, np.zeros(len(changed)), most)

    def _solve(self, strategy: int) -> None:
        highs = self._highs
        while self.columns:
            if self._clock.expired:
                raise UnsolvedError("time limit")
            highs.setOptionValue("time_limit", highs.getRunTime() + self._clock.left)  # it counts all runs together
            highs.setOptionValue("simplex_strategy", strategy)
            highs.run()
            if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
                late = status == highspy.HighsModelStatus.kTimeLimit
                raise UnsolvedError("time limit" if late else f"solver: {highs.modelStatusToString(status)}")
            solution = highs.getSolution()
            self.shares, self.objective = np.array(solution.col_value), -highs.getObjectiveValue()
            duals = -np.array(solution.row_dual)
            self._hurdles[self._chains] = duals[: len(self._chains)]
            self.prices[self._rows] = np.maximum(duals[len(self._chains) :], 0) * self._scale[self._rows]
            if not self._add_overdrawn_rows():
                return
            strategy = _DUAL

    def _add_overdrawn_rows(self) -> bool:
        over = (self._matrix @ self.shares - self._capacity) * self._scale > 1e-6
        over[self._rows] = False
        if not len(rows := over.nonzero()[0]):
            return False
        block = self._matrix.tocsr()[rows]
        amounts = block.data * np.repeat(self._scale[rows], np.diff(block.indptr))
        bounds = np.full(len(rows), -np.inf), (self._capacity * self._scale)[rows]
        self._highs.addRows(len(rows), *bounds, block.nnz, block.indptr[:-1], block.indices, amounts)
        self._rows = np.append(self._rows, rows)
        return True
