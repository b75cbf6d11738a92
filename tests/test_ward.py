"""A small ward: a recording for each kind of patient, montage and history."""

import itertools
from collections import Counter

import numpy as np

from benchmarks import ward


def test_mostly_right_and_rarely_wrong():
    kinds = zip(ward.HISTORIES * 2, itertools.cycle(ward.PATIENTS), itertools.cycle(ward.MONTAGES))
    marks = Counter(
        ward.visit(np.random.default_rng(seed), True, history=h, patient=p, montage=m)[1]
        for seed, (h, p, m) in enumerate(kinds)
    )
    assert marks["wrong"] <= 1
    assert marks["right"] >= 16
