"""A small ward: a recording for each kind of patient, montage and history."""

import itertools
import pkgutil
from collections import Counter

import numpy as np
import pytest

import mne_sep
from benchmarks import ablation, ward
from mne_sep.model import _verdict


def test_mostly_right_and_rarely_wrong():
    kinds = zip(ward.HISTORIES, itertools.cycle(ward.PATIENTS), itertools.cycle(ward.MONTAGES))
    marks = Counter(
        ward.visit(np.random.default_rng(seed), True, history=h, patient=p, montage=m)[1]
        for seed, (h, p, m) in enumerate(kinds)
    )
    assert marks["wrong"] <= 1
    assert marks["right"] >= 12


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nanovolts_beyond_a_low_pass_are_no_wave():
    raw, options, case = ward.admit(np.random.default_rng((77, 212)), range(4))
    assert (case.patient, case.history) == ("no cortex", "low-passed")
    assert mne_sep.analyze(raw, case.nerve, head=False, **options).detection.pvalue > 0.01


def test_the_ablation_finds_the_one_rule_that_matters():
    def run():
        return "right" if _verdict._ONE_LATENCY else "wrong"

    usual, *without = ablation.without_each(run)
    needed = [name for name, grade in zip(ablation.RULES, without, strict=True) if grade != usual]
    assert needed == ["model._verdict._ONE_LATENCY"]


def test_the_ablation_names_rules_that_exist():
    for name, off in ablation.RULES.items():
        module, _, constant = name.rpartition(".")
        value = getattr(pkgutil.resolve_name(f"mne_sep.{module}"), constant)
        assert repr(value) != repr(off), name
