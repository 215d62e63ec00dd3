"""Rounding the relaxation a few chains at a time, so that the rest can make up for each rounding."""

import math

import numpy as np

from chainsched.policies.heu_plus.relaxation import Relaxation, UnsolvedError

_WHOLE = 1 - 1e-6


def dive(relaxation: Relaxation, pace: float) -> None:
    """Place the unplaced chains of a solved relaxation. `pace` is the part of what is left that one step decides."""
    packing = relaxation.packing
    while len(support := relaxation.support()):
        shares = np.minimum(relaxation.shares[support], _WHOLE).round(4)
        # Large chains first: small ones are what can still fill the gaps at the end.
        order = support[np.lexsort((-packing.worth[relaxation.chain_of[support]], -shares))]
        whole, split = order[relaxation.shares[order] >= _WHOLE], order[relaxation.shares[order] < _WHOLE]
        if not len(split):
            _place(relaxation, whole.tolist())
            return
        _place(relaxation, whole[: math.ceil(pace * len(whole))].tolist())
        _place(relaxation, split[: math.ceil(pace * len(split) / 2)].tolist())
        relaxation.enable(relaxation.within_room())
        try:
            relaxation.optimise(rounds=1)
        except UnsolvedError:
            _place(relaxation, order.tolist())
            raise


def _place(relaxation: Relaxation, positions: list[int]) -> None:
    packing = relaxation.packing
    for column in map(relaxation.columns.__getitem__, positions):
        if relaxation.undecided[column.chain] and packing.fits(column):
            packing.place(column)
            relaxation.decide(column)
