import pytest

from storage_env.data import read


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="export.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read_text(write):
    """Read the column "wind" from a file with this content."""
    return lambda content, column="wind", **options: read(write(content), column, **options)
