"""What many docstrings share. As in MNE, a line ``%(name)s`` stands for an entry."""

import re
import textwrap
from typing import TypeVar

_Documented = TypeVar("_Documented")

#: Each reference, by the way in which a text cites it.
REFERENCES = {
    "Bland and Altman 1986": "Bland JM, Altman DG (1986). Statistical methods for assessing "
    "agreement between two methods of clinical measurement. Lancet 327, 307-310.",
    "Cohen 1960": "Cohen J (1960). A coefficient of agreement for nominal scales. Educ Psychol "
    "Meas 20, 37-46.",
    "Fieller 1954": "Fieller EC (1954). Some problems in interval estimation. J R Stat Soc B 16, "
    "175-185.",
    "Gerovichev et al.": "Gerovichev O, Mozaffari Naeini H, Sherman DL, et al. "
    "Detection of brain herniation with spectral coherence analysis of somatosensory evoked "
    "potentials.",
    "Gramfort et al. 2013": "Gramfort A, Luessi M, Larson E, et al. (2013). MEG and EEG data "
    "analysis with MNE-Python. Front Neurosci 7, 267.",
    "Holm 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. Scand J "
    "Stat 6, 65-70.",
    "Infantosi et al. 2006": "Infantosi AFC, Melges DB, Tierra-Criollo CJ (2006). Use of "
    "magnitude-squared coherence to identify the maximum driving response band of the "
    "somatosensory evoked potential.",
    "Luck and Gaspelin 2017": "Luck SJ, Gaspelin N (2017). How to get statistically significant "
    "effects in any ERP experiment (and why you shouldn't). Psychophysiology 54, 146-157.",
    "Luck et al. 2021": "Luck SJ, Stewart AX, Simmons AM, Rhemtulla M (2021). Standardized "
    "measurement error: a universal metric of data quality for averaged event-related potentials. "
    "Psychophysiology 58, e13793.",
    "MacDonald et al. 2019": "MacDonald DB, Dong C, Quatrale R, et al. (2019). Recommendations of "
    "the International Society of Intraoperative Neurophysiology for intraoperative somatosensory "
    "evoked potentials. Clin Neurophysiol 130, 161-179.",
    "Melges et al. 2006": "Melges DB, Miranda de Sá AMFL, Infantosi AFC (2006). Using component "
    "synchrony measure for somatosensory evoked potential detection.",
    "Mideksa et al. 2012": "Mideksa KG, Hellriegel H, Hoogenboom N, et al. (2012). Source analysis "
    "of median nerve stimulated somatosensory evoked potentials and fields using simultaneously "
    "measured EEG and MEG signals. Conf Proc IEEE Eng Med Biol Soc, 4903-4906.",
    "Vedala et al. 2012": "Vedala K, Yaylali I, Cabrerizo M, Goryawala M, Adjouadi M (2012). Peak "
    "detection of somatosensory evoked potentials using an integrated principal component "
    "analysis-Walsh method. J Clin Neurophysiol.",
}
_ENTRIES = {
    "stimulus events": "event : int | str | list | None\n    The codes, names or tags of the "
    "events that are stimuli. None leaves out those that\n    lack the artifact, such as cues and "
    "button presses. See :ref:`which-events`.",
    "measures": """measures : str | list of str | None
    The measures to test, such as ``["N20-P25", "N140 mean"]``. P-values are corrected over
    these alone, so choose them before you look. None takes the planned ones, or else all.""",
    "planned measures": """measures : str | list of str | None
    The measures that contrasts and reports test, such as ``["N20-P25", "N140 mean"]``. P-values
    are corrected over these alone, so choose them before you look. None tests all.""",
    "verbose": "verbose : bool | str | int | None\n    The log level, as in MNE.",
    "nerve": "nerve : str | Protocol\n    A name that :func:`get_protocol` knows, such as "
    '``"median"``, or your own protocol.',
    "side": "side : str | None\n    The stimulated side. None chooses it from the data.",
    "negative_up": "negative_up : bool\n    Whether to draw a waveform's negative values upward, "
    "as clinics do.",
    "show": "show : bool\n    Whether to show the figure.",
    "picks": "picks : str | list | None\n    The channels to make derivations from, as in MNE.",
    "head picks": """picks : str | list | None
    The channels, as in MNE. None takes those of the head.""",
    "delay": """delay : float | None
    How long after its trigger each stimulus came, in s. None moves triggers that are up
    to 50 ms off onto their artifacts, with a warning; 0 leaves them.""",
    "axes": """axes : matplotlib.axes.Axes | list of Axes | None
    Where to draw. None makes a new figure.""",
    "map axes": """axes : list of matplotlib.axes.Axes | None
    A row for each condition, and a column for each peak. None makes a new figure.""",
    "text file": "path : path-like\n    The file, of at most 500 MB.",
    "unfiltered": "raw : mne.io.Raw\n    The recording, unfiltered. It need not be loaded.",
    "simulated epochs": """>>> import mne_sep
>>> raw, _ = mne_sep.simulate_sep("median", n_stimuli=100, noise=3e-6)
>>> epochs = mne_sep.make_epochs(raw, "median")""",
    "simulated cap": """>>> import mne_sep
>>> raw, truth = mne_sep.simulate_sep(sensors="eeg", n_stimuli=60, amplitude=2e-5, sfreq=1000)
>>> epochs = mne_sep.make_epochs(raw, "median", sensors=True)""",
    "returns figure": "Returns\n-------\nmatplotlib.figure.Figure\n    The figure.",
    **{key: textwrap.fill(reference, 90) for key, reference in REFERENCES.items()},
}


def fill_doc(documented: _Documented) -> _Documented:
    """Fill the entries into a docstring. The decorator ``verbose`` does so too."""

    def entry(line: re.Match) -> str:
        return textwrap.indent(_ENTRIES[line[2]], line[1])

    if documented.__doc__:
        documented.__doc__ = re.sub(r"(?m)^( *)%\((.+)\)s$", entry, documented.__doc__)
    return documented
