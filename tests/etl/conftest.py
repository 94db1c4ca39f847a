import pytest


@pytest.fixture(scope="module", autouse=True)
def no_search_for_writers():
    """Looking through every process's open files is a tenth of a small refresh."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bankmicro.etl.finding.growing_files._open_for_writing", lambda _: set())
        yield
