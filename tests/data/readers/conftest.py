import pytest


@pytest.fixture
def write(tmp_path):
    """Return a function that saves text or bytes and gives the path."""

    def save(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
