from contextlib import closing

import pytest

from gpucompat.io.readers import Reader


@pytest.fixture
def unpack(tmp_path):
    """The reading of each picture in a file, by name."""

    def unpack(data):
        (tmp_path / "file").write_bytes(data)
        with closing(Reader()) as reader:
            names = reader.read(tmp_path / "file", 10**7).content.pictures
            return {name: reader.read(f"{tmp_path}/file/{name}", 10**7) for name in names}

    return unpack
