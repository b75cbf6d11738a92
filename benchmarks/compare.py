"""Which answers a change of the code moves.

``python -m benchmarks.compare store FOLDER`` records the numbers and the texts of many results.
``python -m benchmarks.compare check FOLDER`` lists what differs from that record, and ends with
status 1 if anything does. Name parts after the folder to run only those.
"""

import argparse
import contextlib
import dataclasses
import io
import json
import re
import runpy
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np

import mne_sep
from benchmarks import ward as ward_benchmark
from benchmarks.runner import each, gather
from tests import dipoles, experiments, theatre
from tests import recordings as rec

#: Numbers that differ by less than this share count as equal. Sums in another order differ so.
TOLERANCE = 1e-6
#: So many differences of a part are printed in full.
LISTED = 25
_PUBLIC = tuple(
    item for item in (getattr(mne_sep, name) for name in mne_sep.__all__) if isinstance(item, type)
)
#: These describe the input, and are no answer.
_INPUTS = (mne_sep.Protocol, mne_sep.Component, mne_sep.HeadModel, mne_sep.Truth)


def _attributes(result):
    """Give the public attributes and properties of a result."""
    # A localization's "sources" holds itself.
    names = [name for name in dir(result) if not name.startswith("_") and name != "sources"]
    values = {name: getattr(result, name) for name in names}
    return {name: value for name, value in values.items() if not callable(value)}


def flatten(value, key=""):
    """Give each number and text in a result under its path. Long arrays give a few moments."""
    if isinstance(value, mne.Evoked | mne.BaseEpochs):
        value = value.get_data()
    elif isinstance(value, mne.SourceEstimate | mne.VolSourceEstimate):
        value = value.data
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 6:
        known = value[np.isfinite(value)].astype(float)
        ramp = np.linspace(0, 1, known.size)  # so that a change of order shows
        value = {"known": known.size, "norm": np.linalg.norm(known), "ramp": np.abs(known) @ ramp}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | bool | int | float | None):
        return {key: value}
    parts = {}
    if isinstance(value, Mapping) and not isinstance(value, mne.Info | mne.Covariance):
        parts = {str(getattr(name, "name", name)): part for name, part in value.items()}
    elif isinstance(value, list | tuple):
        parts = dict(enumerate(value))
    if isinstance(value, _PUBLIC) and not isinstance(value, _INPUTS):
        parts |= _attributes(value)
    elif dataclasses.is_dataclass(value) and type(value).__name__ == "Curve":
        parts |= _attributes(value)
    flat = {}
    for name, part in parts.items():
        flat |= flatten(part, f"{key}/{name}")
    return flat


def _sentences(html):
    """Give the text of a page without its pictures, scripts and dates, line by line."""
    html = re.sub(r"<(script|style|footer)\b.*?</\1>", "", html, flags=re.DOTALL)
    lines = re.sub(r"<[^>]*>", "\n", html).splitlines()
    return [line.strip() for line in lines if line.strip()]


def _files(folder):
    """Read what was saved in a folder."""
    content = {}
    for path in sorted(Path(folder).rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.name == "report.html":
            content[name] = " | ".join(_sentences(path.read_text("utf-8")))
        elif path.name == "results.json":
            content[name] = json.loads(path.read_text("utf-8"))
        elif path.suffix == ".csv":
            rows = [line.split(",") for line in path.read_text("utf-8").splitlines()]
            content[name] = [[_number_or_text(cell) for cell in row] for row in rows[:200]]
    return content


def _number_or_text(cell):
    with contextlib.suppress(ValueError):
        return float(cell)
    return cell


def _pages(result):
    """Give the text of a result's report, where it has one."""
    if not hasattr(result, "add_to_report"):
        return {}
    report = mne.Report()
    result.add_to_report(report)
    return " | ".join(_sentences("".join(report.html)))


def _tutorial(path):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        variables = runpy.run_path(str(path))
    results = {name: value for name, value in variables.items() if isinstance(value, _PUBLIC)}
    pages = {name: _pages(result) for name, result in results.items()}
    text = re.sub(r"\S*/tmp\S*", "", printed.getvalue())
    return flatten({"results": results, "pages": pages, "printed": text.splitlines()}, path.stem)


def tutorials():
    paths = sorted((Path(__file__).parents[1] / "tutorials").glob("*.py"))
    return each(_tutorial, paths)


def _patient(rng, develop):
    inst, options, case = ward_benchmark.admit(rng, range(4))
    try:
        analysis = mne_sep.analyze(inst, case.nerve, head=False, **options)
    except ValueError as error:
        return {"refused": str(error)}
    grade, _ = ward_benchmark.grade(case, analysis.detection, analysis.peaks)
    return flatten({"grade": grade, "analysis": analysis})


def ward():
    patients = gather(_patient, 200, True)
    return [
        {f"{number}{key}": value for key, value in patient.items()}
        for number, patient in enumerate(patients)
    ]


def operation():
    """Four limbs in real EEG, of which the first loses its cortex and the second its nerve."""
    cortex, nerve = np.ones((2, 4, 1000))
    cortex[0, 600:] = cortex[1, 750:] = nerve[1, 750:] = 0.2
    raw = theatre.operation(np.random.default_rng(0), 1000, cortex, nerve, person=1)
    trends = mne_sep.track_limbs(raw, theatre.LIMBS, n_baseline=300)
    return [flatten(trends)]


def study():
    """Three people with two conditions on a cap, as single recordings and as an experiment."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in").mkdir()
        for person in range(3):
            wave = 8e-6 * experiments.response("71", experiments.CAP, experiments.TIMES)
            labels = experiments.order(rng, [150, 150])
            raw = experiments.session(
                rng, labels, [wave, 0.6 * wave], experiments.CAP, person, artifact=[1, 1]
            )
            raw.save(folder / "in" / f"s{person}_raw.fif")
        mne_sep.analyze_study(folder / "in", folder / "out" / "a", "median", event="a")
        mne_sep.analyze_study(folder / "in", folder / "out" / "by", "median", by="event")
        return [flatten(_files(folder / "out"))]


def _source(job):
    method, modality = job
    rng = np.random.default_rng(0)
    epochs = dipoles.sweeps(rng, (dipoles.field(), dipoles.N20), noise=3)
    source = mne_sep.localize(epochs, dipoles.sphere(), method=method, modality=modality)
    return flatten(source, f"{method} {modality}")


def sources():
    methods = ("music", "mne", "dspm", "sloreta", "eloreta")
    return each(
        _source, [(method, kind) for method in methods for kind in ("eeg", "meg", "eeg+meg")]
    )


def real():
    """The real recordings, with the files that an analysis writes."""
    inputs = {
        "71": (mne_sep.datasets.load_median_eeg_71(), "median"),
        "71b": (mne_sep.datasets.load_median_eeg_71b(), "median"),
        "256": (mne_sep.datasets.load_median_eeg_256(), "median"),
        "finger": (mne.read_evokeds(rec.real("finger-meg/finger-ave.fif"))[0], "finger"),
    }
    found = {"inomed": mne_sep.track_sep(mne_sep.datasets.load_inomed(), "median", n_baseline=5)}
    for name, (evoked, nerve) in inputs.items():
        with tempfile.TemporaryDirectory() as folder:
            mne_sep.analyze(evoked, nerve).save(folder)
            found[name] = _files(folder)
    return [flatten(found)]


PARTS = {part.__name__: part for part in (tutorials, ward, operation, study, sources, real)}


def _difference(old, new):
    """Give the relative change of a number. Any other change is infinite, and so listed first."""
    if old == new or repr(old) == repr(new):  # NaN is not equal to itself
        return 0.0
    if isinstance(old, float) and isinstance(new, float) and np.isfinite(old + new):
        return abs(old - new) / max(abs(old), abs(new))
    return np.inf


def _change(old, new):
    """Write a change. Of a long text, only the pieces that differ are shown."""
    if isinstance(old, str) and isinstance(new, str) and " | " in old:
        before, after = Counter(old.split(" | ")), Counter(new.split(" | "))
        return f"{list(before - after)[:4]} -> {list(after - before)[:4]}"
    return f"{old!r} -> {new!r}"


def compare(name, stored, found):
    """Print what differs in a part, and give how many values do. New values are no difference."""
    sizes = {key: _difference(old, found.get(key, "(missing)")) for key, old in stored.items()}
    changed = sorted((key for key in stored if sizes[key] > TOLERANCE), key=sizes.get, reverse=True)
    print(f"{name}: {len(changed)} of {len(stored)} values differ")
    for key in changed[:LISTED]:
        print(f"  {key}: {_change(stored[key], found.get(key, '(missing)'))}")
    return len(changed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("store", "check"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    args.folder.mkdir(parents=True, exist_ok=True)
    differences = 0
    for name in args.parts or PARTS:
        found = {key: value for piece in PARTS[name]() for key, value in piece.items()}
        path = args.folder / f"{name}.json"
        if args.action == "store":
            path.write_text(json.dumps(found), "utf-8")
        else:
            (args.folder / f"{name}-last.json").write_text(json.dumps(found), "utf-8")
            differences += compare(name, json.loads(path.read_text("utf-8")), found)
    return int(differences > 0)


if __name__ == "__main__":
    sys.exit(main())
