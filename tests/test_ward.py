"""A small ward: a recording for each kind of patient, montage and history."""

import itertools
import pkgutil
from collections import Counter

import numpy as np

from benchmarks import ablation, ward


def test_mostly_right_and_rarely_wrong():
    kinds = zip(ward.HISTORIES, itertools.cycle(ward.PATIENTS), itertools.cycle(ward.MONTAGES))
    marks = Counter(
        ward.visit(np.random.default_rng(seed), True, history=h, patient=p, montage=m)[1]
        for seed, (h, p, m) in enumerate(kinds)
    )
    assert marks["wrong"] <= 1
    assert marks["right"] >= 12


def test_the_ablation_names_rules_that_exist():
    for name, off in ablation.RULES.items():
        module, _, constant = name.rpartition(".")
        value = getattr(pkgutil.resolve_name(f"mne_sep.{module}"), constant)
        assert repr(value) != repr(off), name
