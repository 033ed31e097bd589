"""CSV files as spreadsheets save them, in any country."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from radarflow._errors import SettingsError
from radarflow._yaml import decode_text

MAX_BYTES = 4 << 20

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)


def read_rows(path: Path, what: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each row's line, and its filled cells by the names of their columns, in lower case."""
    # Excel may name its separator in a line of its own.
    text = re.sub(r'(?im)^("?sep=.*|[ \t]*#.*)$', "", _text(path, what))
    head = next((line for line in text.splitlines() if line.strip(",;\t ")), "")
    delimiter = max(",;\t", key=head.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    names: list[str] = []
    try:
        for row in reader:
            cells, place = [cell.strip() for cell in row], f"{path}, line {reader.line_num}"
            if not names and any(cells):
                names = [re.sub(r"[-\s]+", "_", cell.lower()) for cell in cells]
                if twice := [name for name in names if name and names.count(name) > 1]:
                    raise SettingsError(f"{place}: two columns are named {twice[0]}; keep one")
            elif any(cells):
                columns = names + [""] * len(cells)
                filled = {
                    n: _value(cell, delimiter)
                    for n, cell in zip(columns, cells, strict=False)
                    if cell
                }
                if "" in filled:
                    raise SettingsError(
                        f"{place}: a value stands in a column with no name; name every column in "
                        "the first line, and begin any title with #"
                    )
                yield reader.line_num, filled
    except csv.Error:
        raise SettingsError(f"{path} is not a {what}; save it as CSV") from None
    if not names:
        raise SettingsError(f"{path} is empty; give a line of names, and then the rows")


def _text(path: Path, what: str) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SettingsError(
            f"cannot read the {what} {path}: {error.strerror}; check the path"
        ) from None
    if len(raw) > MAX_BYTES or raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SettingsError(
            f"{path} is not a {what}; save it as CSV, of {MAX_BYTES >> 20} MB or less"
        )
    try:
        text = decode_text(raw, path)
    except SettingsError:
        # A legacy code page can spoil only the notes.
        text = raw.decode("cp1252", errors="replace")
    return re.sub("\r\n?", "\n", text).replace("\u00a0", " ").replace("\u2212", "-")


def _value(cell: str, delimiter: str) -> Any:
    """Where commas separate the cells, 1,500 may well be in thousands, and so stays text."""
    is_ambiguous = delimiter == "," and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)
    if is_ambiguous or not _NUMBER.fullmatch(cell):
        return cell
    number = float(cell.replace(",", "."))
    return int(number) if number.is_integer() else number
