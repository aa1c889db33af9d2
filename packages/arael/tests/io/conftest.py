import dataclasses

import numpy as np
import pytest

from arael.io import FileFormatError


@pytest.fixture
def file_with(tmp_path):
    def write(content, name="input.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def refusal():
    """Call a function that must fail at `line` with a message that matches `pattern`."""

    def check(function, path, line, pattern):
        with pytest.raises(FileFormatError, match=pattern) as caught:
            function(path)
        assert (caught.value.path, caught.value.line) == (str(path), line)
        assert str(caught.value).startswith(f"{path}:{line}: " if line else f"{path}: ")

    return check


@pytest.fixture
def assert_same():
    """Compare two data classes exactly, apart from where they were read."""

    def compare(left, right):
        for field in dataclasses.fields(left):
            a, b = getattr(left, field.name), getattr(right, field.name)
            if dataclasses.is_dataclass(a):
                compare(a, b)
            elif isinstance(a, np.ndarray) and not field.name.endswith("lines"):
                np.testing.assert_array_equal(a, b, err_msg=field.name, strict=True)

    return compare
