"""Text files as people save them: encodings, numbers and units."""

import codecs
import re
import unicodedata
from pathlib import Path

MAX_BYTES = 500e6
_UNITS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPELLING = str.maketrans({"−": "-", "μ": "u", "Μ": "U", "\ufeff": None, "\u200b": None})
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


def decode(content: bytes) -> str:
    """Decode by the byte-order mark, or by what the bytes allow."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    start = content[:2000]
    if start.count(0) > len(start) / 4:  # UTF-16 without its mark
        order = "le" if start[1::2].count(0) > start[::2].count(0) else "be"
        return content.decode(f"utf-16-{order}", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Beyond ASCII only the micro sign matters, and DOS and Japan have it elsewhere.
        content = re.sub(rb"(\xe6|\x83\xca)(?=[Vs]\b)", b"\xb5", content)
        return content.decode("cp1252", "replace")


def read_lines(path: str | Path) -> list[str]:
    """Give a file's lines. The last is empty if the file ends with a line break."""
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}; check the path.")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"The text file is over the limit of {MAX_BYTES / 1e6:.0f} MB; split it, or "
            "export it as EDF."
        )
    text = decode(path.read_bytes())
    if "\0" in text.rstrip("\0"):
        raise ValueError("The file is not text; export it as CSV or as a tab-separated table.")
    text = text.rstrip("\0\x1a")
    if "\r" in text:
        text = re.sub(r"\r\r+\n", "\n", text) if "\r\r" in text else text
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return [line if line.isascii() else _plain(line) for line in text.split("\n")]


def _plain(line: str) -> str:
    """Give one spelling of primes, minus signs and the micro sign, and no invisible marks."""
    return unicodedata.normalize("NFKC", line.replace("´", "'")).translate(_SPELLING)


def unit_scale(unit: str) -> float:
    """Give the size of a unit in V."""
    name = re.sub("[µμ]", "u", str(unit)).strip().lower()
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
