import pytest

from matfree_ipm.io.mps.read import read_mps


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "model"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_mps(path, **options)

    return read
