import gc
import os
import shutil
from pathlib import Path
from unittest import mock

# The tests run in several processes, which more threads would only slow down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# By default glibc hands each large array back to the system, which costs those processes 7%.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))

import matplotlib
import mne
import numpy as np
import pytest
from hypothesis import settings

from mne_sep.result._page import picture
from tests.recordings import MissingData

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all that was imported


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    """Keep the cache, any installed fsaverage and LSL's traffic out of the tests."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    os.environ["MNE_SEP_CACHE"] = str(folder / "cache")
    os.environ["SUBJECTS_DIR"] = os.environ["MNE_DATA"] = str(folder)
    os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg"))


@pytest.fixture(autouse=True)
def _quiet():
    import matplotlib.pyplot as plt

    with mne.use_log_level("warning"):
        yield
    plt.close("all")


@pytest.fixture(scope="session", autouse=True)
def _no_pictures():
    """Build a report's figures, but skip their slow rendering unless a test asks for it."""
    with mock.patch("mne_sep.result._page.picture", return_value=""):
        with mock.patch("mne_sep.result.picture", return_value=""):
            yield


@pytest.fixture
def pictures(monkeypatch):
    monkeypatch.setattr("mne_sep.result._page.picture", picture)
    monkeypatch.setattr("mne_sep.result.picture", picture)


@pytest.fixture
def browser(tmp_path):
    """Chromium, which saves downloads in the test's folder."""
    from selenium import webdriver

    if not (driver := shutil.which("chromedriver")):
        pytest.skip("needs Chromium and chromedriver")
    options = webdriver.ChromeOptions()
    flags = "headless no-sandbox disable-gpu disable-background-networking disable-component-update"
    for flag in [*flags.split(), "window-size=1600,900", f"user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(f"--{flag}")
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path)})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except MissingData as error:
        pytest.skip(str(error))
