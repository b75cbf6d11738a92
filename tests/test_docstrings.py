import doctest
import inspect

import pytest

import mne_sep

FUNCTIONS = [name for name in mne_sep.__all__ if inspect.isfunction(getattr(mne_sep, name))]


@pytest.mark.parametrize("name", [*FUNCTIONS, "Monitor"])
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(mne_sep, name).__doc__, {}, name, None, 0)
    assert example.examples
    assert not doctest.DocTestRunner().run(example).failed
