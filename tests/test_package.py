import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import mne

import mne_sep
from mne_sep._threads import one_core

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_version _docs _log _threads _extras",
    "protocols",
    "result",
    "io",
    "recording",
    "model",
    "prepare",
    "detect",
    "peaks",
    "spatial",
    "monitor",
    "source",
    "experiment",
    "analysis",
    "examination",
    "simulation datasets",
    "cohort",
    "cli",
    "__init__ __main__",
]
EXTRAS = "pandas nibabel nilearn mne_bids mne_lsl joblib distributed sklearn".split()


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def imports():
    """For each module: how far up each import starts, and the dotted name of what it imports."""
    root, found = Path(mne_sep.__file__).parent, {}
    for path in root.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        found[path.relative_to(root).with_suffix("").parts] = [
            (node.level, node.module or name.name, name.name)
            for node in nodes
            if isinstance(node, ast.ImportFrom)
            for name in node.names
        ]
    return found


def test_imports_point_one_way_and_are_public():
    rank = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
    for parts, own in imports().items():
        for level, module, name in own:
            if level == len(parts):
                assert rank[module.split(".")[0]] <= rank[parts[0]], parts
                assert "._" not in module, parts
            elif module.split(".")[0] == "mne":
                assert "._" not in f"{module}.{name}", parts


def test_no_files_import_each_other():
    """Not even inside a function, or for a type."""
    found = imports()

    def target(parts, level, module):
        path = (*parts[:-level], *module.split("."))
        return path if path in found else (*path, "__init__")

    graph = {
        parts: [target(parts, level, module) for level, module, _ in own if level]
        for parts, own in found.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())  # raises on a circle
    assert set(order) == set(found)
    assert order.index(("result", "__init__")) < order.index(("analysis", "_page"))


def test_only_the_protocols_know_a_wave_by_name():
    names = {
        component.name
        for nerve in ("median", "tibial")
        for component in mne_sep.get_protocol(nerve, late=True).components
    }
    package = Path(mne_sep.__file__).parent
    for path in package.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert path.parent.name == "protocols" or path.name == "_demo.py" or not names & texts, path


def test_every_dependency_has_a_minimum():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needed = project["dependencies"] + project["optional-dependencies"]["full"]
    assert [name for name in needed if ">=" not in name] == []


def test_the_citation_is_of_this_release():
    assert f"\nversion: {mne_sep.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_one_core_is_lifted_again():
    from threadpoolctl import threadpool_info, threadpool_limits

    def threads():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    with one_core():  # loads the libraries
        pass
    with threadpool_limits(2):
        with one_core():
            with one_core():
                pass
            assert threads() == {1}
        assert threads() == {2}


def test_methods_are_the_functions():
    for name in "compute_ord detect_response find_sep_peaks drop_noisy track_sep localize".split():
        assert getattr(mne.EpochsArray, name) is getattr(mne_sep, name)


def test_import_is_light_and_replaces_nothing():
    out = run(
        "import sys, mne; mne.BaseEpochs.localize = 7; before = set(sys.modules); "
        "import mne_sep; print(mne.Epochs.localize, *set(sys.modules) - before)"
    ).split()
    assert out[0] == "7"
    assert "mne_sep.analysis" in out
    assert not {"matplotlib.pyplot", "scipy.stats", "scipy.signal", *EXTRAS} & set(out)


def test_without_the_extra():
    out = run(
        f"""
import sys
sys.modules.update(dict.fromkeys({EXTRAS}))
import mne, mne_sep
mne.set_log_level("error")
raw, _ = mne_sep.simulate_sep(sensors="eeg", n_stimuli=60, amplitude=3e-5, sfreq=1000)
analysis = mne_sep.analyze(raw, "median")
analysis.report()
print(analysis.localization.hemisphere, analysis.epochs.track_sep("median", n_baseline=40).status)
for needy in (mne_sep.HeadModel.template, analysis.to_data_frame):
    try:
        needy()
    except ImportError as error:
        print(error)
"""
    )
    assert out.startswith("left ok")
    assert out.count('extra "full"') == 2


def test_verbose(rng, capsys):
    data = rng.normal(0, 1e-5, (20, 1, 99))
    epochs = mne.EpochsArray(data, mne.create_info(1, 1000.0, "eeg"))
    with mne.utils.catch_logging() as log:
        epochs.detect_response()
        assert not log.getvalue(close=False)
        epochs.detect_response(verbose=True)
        assert "Response" in log.getvalue(close=False)


def test_the_manual_lists_the_constants_of_the_model():
    names = {
        name.id
        for path in (ROOT / "mne_sep" / "model").glob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.Assign)
        for name in ast.walk(node.targets[0])
        if isinstance(name, ast.Name)
    }
    listed = re.findall(
        r"``([A-Z_][A-Z_\d]*)``", (ROOT / "doc" / "constants.rst").read_text("utf-8")
    )
    assert names - {"SMEARED", "FILTER_NAMES", "_NUISANCE_WORDS"} == set(listed)
