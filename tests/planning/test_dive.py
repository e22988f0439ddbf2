"""Rounding without a search."""

import numpy as np

from leitwarte.planning.dive import Dive
from leitwarte.planning.matrix import Matrix


def test_lots_go_first_where_a_bid_would_crowd_them_out():
    # One fits, not both. Rounded first, the bid takes the room and leaves a lot worth more.
    bid, lot = 0, 1
    matrix = Matrix(
        objectives={},
        low=np.zeros(2),
        high=np.ones(2),
        integer=np.ones(2, np.int32),
        row_low=np.array([-np.inf]),
        row_high=np.array([1.9]),
        starts=np.zeros(1, np.int32),
        columns=np.array([bid, lot], np.int32),
        factors=np.ones(2),
    )
    objective, no_flows = np.array([1.0, 1.2]), np.zeros((2, 0), np.int64)
    values = Dive(matrix, objective, no_flows).values([bid], [lot])
    assert values.tolist() == [0, 1]
