import pytest

import bayes_cq as cq


@pytest.fixture
def read(tmp_path):
    """`read_table` of bytes, text or lines."""

    def written(content, **options):
        content = "\n".join(content) if isinstance(content, list) else content
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return cq.read_table(tmp_path / "t", **options)

    return written
