"""Text files as people save them: encodings, numbers and units."""

import contextlib
import csv
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import charset_normalizer
import numpy as np

from .._extras import require
from .._log import warn

#: The largest text file and the largest workbook, in bytes. A workbook is far slower to read.
MAX_BYTES, _MAX_WORKBOOK = 500e6, 20e6
WORKBOOK = ".xlsx"
_UNITS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}
_ENCODINGS = ("utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252")
#: What cp1252 makes of the micro sign of DOS, of Japan and of UTF-8, before a unit.
_MISREAD_MICRO = re.compile("(æ|ƒÊ|Âµ|Î¼)(?=[Vs](?![a-z]))")
_SPELLING = str.maketrans({"−": "-", "μ": "u", "Μ": "U", "\ufeff": None, "\u200b": None})
CLOCK = re.compile(r"(?i)(?<![\d:])(\d{1,2}):(\d\d)(?!\d)(?::(\d\d))?(?:\s*([AP])M)?")
#: Every series starts on this day, since a real date would identify the patient.
_DAY = datetime(2000, 1, 1, tzinfo=UTC)
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
#: A number with its unit in one cell.
WITH_UNIT = re.compile(rf"(?P<number>{NUMBER.pattern})\s*(?P<unit>(?i:[umn]?V|[um]?s(ec)?))")
ONLY_UNIT = re.compile(r"(?i)[(\[]?(-|(micro|milli|nano|[umn])?(v|volts?|s|sec|seconds?))?[)\]]?")
UNITS_IN_CELLS = "has a unit in a cell; leave plain numbers there, with the unit in the header"
#: Settings that change what the numbers mean, and that no reader applies.
_SETTING = re.compile(
    r"(?i)\b(delay|pre-?\s?(stim|trig)\w*|offset|polarity|(neg|pos)\w*[ -](up|down)\w*|invert\w*|"
    r"gain|scal(e|ing)|multiplier|factor|resolution)\b"
)
_FACTORS = ("gain", "scale", "scaling", "multiplier", "factor")


def decode(content: bytes, encodings: Sequence[str] = _ENCODINGS) -> str:
    """Turn bytes into text, by the one of some encodings that fits them."""
    # Columns of numbers are a mess to a detector of languages, so no mess is too great.
    matches = charset_normalizer.from_bytes(content, cp_isolation=[*encodings], threshold=np.inf)
    best = matches.best()
    if best is None:
        raise ValueError("The file is not text in UTF-8, UTF-16 or cp1252; save it as UTF-8.")
    return str(best)


def clock_times(text: str) -> list[datetime]:
    """Read the times of day in a text, as they follow each other from 2000-01-01 on."""
    stamps: list[datetime] = []
    for hour, minute, second, half in CLOCK.findall(text):
        hours = int(hour) % 12 + 12 * (half.upper() == "P") if half else int(hour)
        stamp = _DAY + timedelta(hours=hours, minutes=int(minute), seconds=int(second or 0))
        # An hour back is the end of summer time; more is the next day.
        while stamps and stamp < stamps[-1] - timedelta(hours=1):
            stamp += timedelta(days=1)
        stamps.append(stamp)
    return stamps


def to_float(number: str) -> float:
    """Read a number that has a decimal point or a decimal comma."""
    return float(number.replace(",", "."))


def _workbook_text(path: Path) -> str:
    """Give a workbook's first sheet that holds anything, as text with tabs."""
    pandas = require("pandas", "A workbook")
    require("openpyxl", "A workbook")
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that openpyxl does not know
            sheets = pandas.read_excel(
                path, None, header=None, dtype=object, keep_default_na=False, engine="openpyxl"
            )
    except Exception as error:  # a damaged archive fails in every way
        raise ValueError("The file is no workbook that can be read; save it as CSV.") from error
    filled = [sheet for sheet in sheets.values() if sheet.size] or [pandas.DataFrame()]
    if filled[1:]:
        warn("Only the first sheet of the workbook is read; save each other one by itself.")
    # What is missing here is a formula's error, which must not pass for an empty cell.
    sheet = filled[0].map(lambda cell: " ".join(cell.split()) if isinstance(cell, str) else cell)
    return sheet.to_csv(sep="\t", na_rep="#N/A", header=False, index=False)


def read_lines(path: str | Path, exact: bool = False) -> list[str]:
    """Give the lines of a text file or a workbook. After a last line break comes an empty one.

    ``exact`` keeps the spelling of micro signs, primes and the like, for a table of names.
    """
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}; check the path.")
    is_workbook = path.suffix.lower() == WORKBOOK
    if path.stat().st_size > (limit := _MAX_WORKBOOK if is_workbook else MAX_BYTES):
        raise ValueError(f"The table is over the limit of {limit / 1e6:.0f} MB; split it.")
    text = _workbook_text(path) if is_workbook else decode(path.read_bytes())
    if "\0" in text.rstrip("\0"):
        raise ValueError("The file is not text; export it as CSV or as a tab-separated table.")
    text = text.rstrip("\0\x1a")
    if "\r" in text:
        text = re.sub(r"\r\r+\n", "\n", text) if "\r\r" in text else text
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if exact:
        return re.sub("[\ufeff\u200b]", "", text).split("\n")
    return [line if line.isascii() else _plain(line) for line in text.split("\n")]


@contextlib.contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Let an error in reading a file start with the file's name."""
    name = Path(path).name
    try:
        yield
    except csv.Error as error:
        raise ValueError(f"{name}: A line is no row of a table; save it as CSV.") from error
    except ValueError as error:
        if name in str(error):
            raise
        raise ValueError(f"{name}: {error}") from error


def _plain(line: str) -> str:
    """Give one spelling of primes, minus signs and the micro sign, and no invisible marks."""
    line = _MISREAD_MICRO.sub("µ", line.replace("´", "'"))
    return unicodedata.normalize("NFKC", line).translate(_SPELLING)


def unit_scale(unit: str) -> float:
    """Give the size of a unit in V."""
    name = _plain(str(unit)).strip().lower()
    name = name.replace("micro", "u").replace("milli", "m").replace("nano", "n")
    name = re.sub("olts?$", "", name)
    if name not in _UNITS:
        raise ValueError(f"Unknown unit {unit!r}; use 'V', 'mV', 'uV' or 'nV'.")
    return _UNITS[name]


def stated_scale(text: str) -> float | None:
    """Give the size of the one unit of voltage that a header names, if it does."""
    # A sensitivity or a limit, such as "5 uV/div", is not the unit of the values.
    pattern = r"(?i:micro|milli|nano)?(?i:volts?)|[umn][Vv]|UV"
    pattern += r"|(?<=[(\[_])V(?![^\W_])|(?<=[:=,;\t] )V|(?<=[:=,;\t])V"
    found = re.finditer(rf"(\d\s*)?(?<![A-Za-z])({pattern})(?![A-Za-z/])", text)
    scales = {unit_scale(match[2]) for match in found if not match[1]}
    return scales.pop() if len(scales) == 1 else None


def stated_rate(text: str) -> float | None:
    """Give the sampling rate that a header names, in Hz, if it does."""
    label = r"sampl\w*[ _]*(?:rate|freq\w*)|abtast\w+|sfreq|\bfs\b"
    match = re.search(
        rf"(?i)(?:{label})[ _]*(?:[(\[](k?Hz)[)\]])?[\s:=,;\"]*"
        r"(\d+(?: \d{3})*(?:[.,]\d+)?)[\s,;\"]*(kHz)?",
        text,
    )
    if match is None:
        return None
    kilo = "k" in f"{match[1] or ''}{match[3] or ''}".lower()
    if not kilo and re.fullmatch(r"\d{1,2}[.,]\d{3}", match[2]):
        return float(re.sub("[.,]", "", match[2]))  # no recording is slower than 100 Hz
    return float(match[2].replace(",", ".").replace(" ", "")) * (1000 if kilo else 1)


def warn_of_settings(lines: list[str]) -> None:
    """Name the lines of a header that may shift, turn or scale the curves."""
    for number, line in enumerate(lines, 1):
        if found := _SETTING.search(line):
            # A delay of 0 and a gain of 1 change nothing.
            values = {to_float(m[0]) for m in NUMBER.finditer(line, found.end())}
            if not (values == {0.0} or (values == {1.0} and found[0].lower() in _FACTORS)):
                warn(
                    f"Line {number} gives a setting ({found[0].lower()}) that is not applied; "
                    "check the times, the sign and the size of the curves, and give tmin or unit."
                )


def as_paths(given: str | Path | Iterable[str | Path]) -> list[Path]:
    """List one path, or several."""
    return [Path(path) for path in ([given] if isinstance(given, str | Path) else given)]
