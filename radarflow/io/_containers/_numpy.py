"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import shutil
import struct
import zipfile
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np

from radarflow.io._containers._raw_variable import RawVariable, Variables, mapped, scratch_folder

_ZIP_HEADER = struct.Struct("<26xHH")


def open_npy(path: Path, scratch: ExitStack) -> Variables:
    with path.open("rb") as file:
        shape, is_reversed, dtype = _header(file)
        view = mapped(path, dtype, file.tell(), shape[::-1] if is_reversed else shape)
    return (
        {}
        if dtype.hasobject
        else {"data": RawVariable(shape, dtype, view, is_reversed=is_reversed)}
    )


def open_npz(path: Path, scratch: ExitStack) -> Variables:
    archive = scratch.enter_context(zipfile.ZipFile(path))

    @cache
    def locate(member: zipfile.ZipInfo) -> tuple[Path, int]:
        """A file that holds the member's bytes as they are, and where they start."""
        if member.compress_type == zipfile.ZIP_STORED:
            with path.open("rb") as file:
                file.seek(member.header_offset)
                extra = sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))
            return path, member.header_offset + _ZIP_HEADER.size + extra
        unpacked = scratch_folder(scratch) / "values"
        with archive.open(member) as source, unpacked.open("wb") as target:
            shutil.copyfileobj(source, target)
        return unpacked, 0

    def view(
        member: zipfile.ZipInfo, dtype: np.dtype, skip: int, shape: tuple[int, ...]
    ) -> np.ndarray:
        file, start = locate(member)
        return mapped(file, dtype, start + skip, shape)()

    variables = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as file:
                try:
                    shape, is_reversed, dtype = _header(file)
                except ValueError:
                    continue
                stored = partial(
                    view, member, dtype, file.tell(), shape[::-1] if is_reversed else shape
                )
            if not dtype.hasobject:
                name = member.filename.removesuffix(".npy")
                variables[name] = RawVariable(shape, dtype, stored, is_reversed=is_reversed)
    return variables


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)
