"""Tell a raw file's format from its content, and open it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from radarflow._errors import DataError, MissingError, RadarflowError
from radarflow._storage.folders import is_store
from radarflow._storage.location import Location
from radarflow.io._containers._binary import open_binary
from radarflow.io._containers._hdf5 import open_hdf5
from radarflow.io._containers._matlab import open_matlab, open_matlab_73
from radarflow.io._containers._netcdf import open_classic_netcdf
from radarflow.io._containers._numpy import open_npy, open_npz
from radarflow.io._containers._raw_variable import Variables
from radarflow.io._containers._sigmf import is_sigmf, open_sigmf
from radarflow.io._containers._zarr import open_zarr
from radarflow.io._layouts._layout import Binary

Opener = Callable[[Path, ExitStack], Variables]

_SIGNATURES: dict[bytes, Opener] = {
    b"\x93NUMPY": open_npy,
    b"PK\x03\x04": open_npz,
    b"MATLAB 7.3": open_matlab_73,
    b"MATLAB": open_matlab,
    b"\x89HDF": open_hdf5,
    b"CDF\x01": open_classic_netcdf,
    b"CDF\x02": open_classic_netcdf,
    b"CDF\x05": open_classic_netcdf,
}
# MATLAB 4 has no signature, and HDF5's may come after a block of the user's own.
_SUFFIXES: dict[str, Opener] = {".mat": open_matlab, ".h5": open_hdf5, ".hdf5": open_hdf5}


def open_variables(
    path: Path, scratch: ExitStack, binary: Binary | None = None
) -> Variables | None:
    """The file's variables, open until ``scratch`` closes. None if the format is not known."""
    if is_store(Location.of(path)):
        with parsing(path):
            return open_zarr(path, scratch)
    if not path.is_file():
        raise MissingError(f"there is no file {path}; check the path")
    if not path.stat().st_size:
        raise empty_file(path)
    if is_sigmf(path, binary):
        with parsing(path):
            return open_sigmf(path, binary)
    if binary is not None:
        return open_binary(path, binary)
    with path.open("rb") as file:
        head = file.read(16)
    by_content = (opener for start, opener in _SIGNATURES.items() if head.startswith(start))
    opener = next(by_content, _SUFFIXES.get(path.suffix.lower()))
    with parsing(path):
        return opener(path, scratch) if opener else None


def empty_file(file: object) -> DataError:
    return DataError(f"{file} is empty; record or copy it again")


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Each format's library fails in its own way on a damaged file; report them all alike."""
    try:
        yield
    except (RadarflowError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"cannot read {path} ({error}); if it is cut short, copy it again"
        ) from error


def is_complex(dtype: object) -> bool:
    """HDF5 and netCDF store complex numbers as pairs of fields."""
    return getattr(dtype, "kind", "") == "c" or len(getattr(dtype, "names", None) or ()) == 2
