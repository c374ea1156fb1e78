import pytest

from fracepi import DataError, read_series


@pytest.fixture
def write(tmp_path):
    """Writes bytes, or text in which " / " ends a line, and returns the path."""

    def write(content, name="counts.csv"):
        if isinstance(content, str):
            content = (content.replace(" / ", "\n") + "\n").encode()
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    return lambda content, *arguments, **options: read_series(write(content), *arguments, **options)


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def refusal(content, *arguments, **options):
        with pytest.raises(DataError) as caught:
            read(content, *arguments, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def rows():
    """A series as {time: value}, with dates as text and None for a missing value."""

    def rows(series):
        times = (
            series.index.strftime("%Y-%m-%d") if series.index.dtype.kind == "M" else series.index
        )
        return {t: v if v == v else None for t, v in zip(times, series, strict=True)}

    return rows
