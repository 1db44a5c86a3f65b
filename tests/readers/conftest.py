import pandas as pd
import pytest

from pgdpo_lib import read_returns


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", reader=read_returns, **options):
        content = content.to_csv() if isinstance(content, pd.DataFrame) else content
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, **options)

    return read
