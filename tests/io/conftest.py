import pytest

from ghfamily.io import read_table


@pytest.fixture
def path(tmp_path):
    def path(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return path


@pytest.fixture
def read(path):
    """The measurements of a file with this content."""

    def read(content, **options):
        frame = read_table(path(content), **options)
        return frame[frame.attrs["measurements"]]

    return read
