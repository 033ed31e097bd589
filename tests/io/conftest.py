import itertools
import warnings

import pytest

import radarflow as rf


@pytest.fixture
def opened(tmp_path):
    """The cube of a file with this content, and the warnings that opening it gave."""
    numbers = itertools.count()

    def run(content, **layout):
        (path := tmp_path / f"file-{next(numbers)}").write_bytes(content)
        with warnings.catch_warnings(record=True, action="always") as caught:
            cube = rf.open_cube(path, layout=layout or None)
        return cube, " | ".join(str(warning.message) for warning in caught)

    return run
