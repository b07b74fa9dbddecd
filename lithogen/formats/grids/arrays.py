"""One of MODFLOW's input files, whose arrays are read as MODFLOW's own Fortran reads them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats import _text
from lithogen.formats._support import find_file
from lithogen.formats.grids.keywords import MOST_BYTES, Record
from lithogen.messages import quoted
from lithogen.number_text import is_number

_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(\(\S*\)|[^\s,]+)""")
_HEADER_ENTRY = re.compile(r"(\w+)\s*:\s*([^;]*?)\s*(?=;|,\s*\w+\s*:|$)")
_MODELMUSE = re.compile(
    r"(?i)#\s*Lower left corner: *\((?P<xll>[^\s,]+), *(?P<yll>[^\s)]+)\)"
    r"(?:(?s:.*?)#\s*Grid angle[^:\n]*: *(?P<rotation>\S+))?"
)
_HEADER_LENGTH = 2**14
_COMMENT = ("#", "!", "//")
_FIXED = re.compile(r"\((?:\dP,?)?(\d{0,6})(?:[IFGD]|E[SN]?)([1-9]\d?)(?:\.(\d\d?))?(?:E\d)?\)")
"""A Fortran format such as (10E12.4): the fields a line, their width and their implied decimals."""
_BINARY_HEADERS = (52, 44, 0)
"""The bytes before a binary array: in double precision, in single, or with no header."""


class Package:
    """`folders` are where the files that it names may lie, and `parent` is its name file."""

    def __init__(
        self, path: Path, folders: Sequence[Path], parent: "Package | None" = None
    ) -> None:
        self.path, self._folders, self._name_file = path, folders, parent
        self.text = _text.decode(_text.read_bytes(path, MOST_BYTES), str(path))
        self._lines = iter(self.text.splitlines())
        self._opened: dict[Path, Package] = {}

    def header(self) -> dict[str, str]:
        """Collect what flopy's comment says, such as `#xll:500; yll:700`, or ModelMuse's."""
        if muse := _MODELMUSE.search(self.text[:_HEADER_LENGTH]):
            return muse.groupdict("0")
        comments = " ;".join(re.findall(r"(?im)^#\s*((?:xll|xul|crs)\s*:.*)", self.text))
        entries = _HEADER_ENTRY.findall(comments)
        return {key.lower(): value for key, value in entries if value != "None"}

    def named(self, kind: str) -> list["Package"]:
        """Open the packages of a kind that this name file lists. Older ones have a unit number."""
        entries = (_words(rest) for rest in re.findall(rf"(?im)^\s*{kind}[ \t]+(\S.*)", self.text))
        return [self.open(words[len(words) > 1 and words[0].isdigit()]) for words in entries]

    def open(self, name: str) -> "Package":
        """Open a file that this one names. It keeps its place between arrays."""
        path = find_file(name, self._folders, self.path)
        if path not in self._opened:
            self._opened[path] = Package(path, self._folders, self)
        return self._opened[path]

    def options(self) -> str:
        """Read the first line after the comments, which may be blank."""
        return next((line for line in self._lines if not line.startswith("#")), "").upper()

    def next_words(self) -> list[str]:
        """Read the next line that has words, or none at the end."""
        return _words(self._line())

    def rows(self) -> list[list[str]]:
        """Read the words of each line up to the end of a block, or of the file that it names."""
        found: list[list[str]] = []
        while (words := self.next_words()) and words[0].lower() != "end":
            if words[0].upper() == "OPEN/CLOSE":
                found += _rows_in(find_file(" ".join(words[1:2]), self._folders, self.path))
            else:
                found.append(words)
        return found

    def array(self, name: str, rows: int, columns: int) -> NDArray[np.float64]:
        """Read a control line, and the array that it describes, flat."""
        kind, source, factor, form = self._control(name)
        multiplier = self._numbers(name, factor, 1)[0]
        if kind == "CONSTANT":
            return np.full(rows * columns, multiplier)
        if form == "(BINARY)":
            values = self._binary(name, source, rows * columns)
        elif kind == "OPEN/CLOSE":
            file = Package(find_file(source, self._folders, self.path), self._folders)
            values = file.values(name, rows, columns, form)
        elif kind == "EXTERNAL" and self._name_file:
            values = self._name_file.open(source).values(name, rows, columns, form)
        else:
            values = self.values(name, rows, columns, form)
        return values * (multiplier or 1)  # A multiplier of 0 is none.

    def values(
        self, name: str, rows: int, columns: int, form: str = "(FREE)"
    ) -> NDArray[np.float64]:
        """Read numbers. Each row starts a line, and what follows its last number is a comment."""
        fixed = _FIXED.fullmatch(form)
        if not fixed and form != "(FREE)":
            raise InputError(f"{name} in {self.path} has the format {quoted(form)}. Use (FREE).")
        found: list[str] = []
        for row in range(1, rows + 1):
            while (left := row * columns - len(found)) > 0:
                if (line := next(self._lines, None)) is None:
                    raise InputError(
                        f"{self.path} ends after {len(found):,} of the {rows * columns:,} values "
                        f"of {name}. Correct the grid's size, or the array."
                    )
                words = _fields(line, fixed) if fixed else _free(line, rows * columns - len(found))
                # flopy also takes a whole array on one line.
                is_whole = not found and not fixed and len(words) == rows * columns
                found += words if is_whole and all(map(is_number, words)) else words[:left]
        return self._numbers(name, " ".join(found), rows * columns)

    def _control(self, name: str) -> tuple[str, str, str, str]:
        """Read how an array is given, in which file, with what multiplier and in what format."""
        line = self._line()
        words = [*_words(re.split(r"\s[#!]", line)[0]), "", "", ""]
        kind, source = words.pop(0).upper(), ""
        if kind in ("EXTERNAL", "OPEN/CLOSE"):
            source = words.pop(0)
        elif re.fullmatch(r"-?\d+", line[:10].strip()):  # Columns of 10, 10 and 20 characters.
            unit = int(line[:10])
            words = [line[10:20].strip() or "0", "(BINARY)" if unit < 0 else line[20:40]]
            # With no name file, a unit is taken for the package's own.
            kind = "EXTERNAL" if self._name_file or unit < 0 else "INTERNAL"
            kind, source = kind if unit else "CONSTANT", str(abs(unit))
        elif kind not in ("CONSTANT", "INTERNAL"):
            raise InputError(f"{self.path} has {quoted(line.strip())} where {name} should start.")
        words = [word.upper().replace(" ", "") for word in words]
        factor = words[words.index("FACTOR") + 1] if "FACTOR" in words else words[0]
        if kind != "CONSTANT" and factor in ("", "IPRN", "(BINARY)"):
            factor = "1"
        form = next((word for word in words if word.startswith("(")), "(FREE)")
        return kind, self._unit(source, name) if kind == "EXTERNAL" else source, factor, form

    def _line(self) -> str:
        filled = (line for line in self._lines if _words(line))
        return next((line for line in filled if not line.lstrip().startswith(_COMMENT)), "")

    def _numbers(self, name: str, text: str, count: int) -> NDArray[np.float64]:
        return Record(name, text, str(self.path)).numbers(count)

    def _unit(self, number: str, name: str) -> str:
        """Find the file that the name file gives this unit number."""
        listing = self._name_file.text if self._name_file else ""
        if entry := re.search(rf"(?m)^\s*[^#\s]+\s+0*{re.escape(number)}[ \t]+(\S.*)", listing):
            return _words(entry[1])[0]
        raise InputError(
            f"{name} in {self.path} is in unit {number}. Give a name file that lists that unit."
        )

    def _binary(self, name: str, source: str, count: int) -> NDArray[np.float64]:
        path = find_file(source, self._folders, self.path)
        content = _text.read_bytes(path, MOST_BYTES)
        for header in _BINARY_HEADERS:
            kind = np.dtype("<i4" if name.startswith("I") else "<f8" if header == 52 else "<f4")
            if len(content) == header + count * kind.itemsize:
                return np.frombuffer(content, kind, offset=header).astype(float)
        raise InputError(
            f"{path} is not one binary array of {count:,} values. Give {name} as text."
        )


def _rows_in(path: Path) -> list[list[str]]:
    return list(iter(Package(path, []).next_words, []))


def _words(line: str) -> list[str]:
    return ["".join(groups) for groups in _WORD.findall(line)]


def _free(line: str, most: int) -> list[str]:
    """Split a line of free format, and unfold repeats such as 16*50.0."""
    words = re.split("[#!]", line)[0].replace(",", " ").split()
    if "*" not in line:
        return words
    found: list[str] = []
    for word in words:
        repeat = re.fullmatch(r"([0-9]{1,9})\*(.+)", word)
        found += [repeat[2]] * min(int(repeat[1]), most - len(found)) if repeat else [word]
    return found


def _fields(line: str, form: re.Match[str]) -> list[str]:
    """Cut a line into fixed fields. A blank is 0, and digits alone have the format's decimals."""
    count, width = int(form[1] or 1), int(form[2])
    fields = [line[at : at + width].strip() or "0" for at in range(0, count * width, width)]
    return [f"{f}e-{form[3]}" if form[3] and f.lstrip("+-").isdigit() else f for f in fields]
