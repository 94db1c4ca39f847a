import os
import sys
import textwrap
import time
from dataclasses import dataclass
from pathlib import Path

# Two test workers share the cores, and a BLAS thread that waits for work spins on one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start a process, and each would compile the same modules again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import HealthCheck, settings

import bankmicro
from bankmicro.app.cli import main
from bankmicro.app.demo import write_bank

sys.dont_write_bytecode = False
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def no_views_database():
    """Writing it would add to every publication. Its own tests put the writer back."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bankmicro.store.views.write_database", lambda *_: None)
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real public data."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BANKMICRO_DATA", beside))
    if not folder.is_dir():
        pytest.skip("the public data is not here: set BANKMICRO_DATA to its folder")
    return folder


@dataclass
class Project:
    """A project folder, with short ways to fill, refresh and query it."""

    root: Path

    def put(self, name, content):
        """Write a file in the inbox: text, bytes, a Polars frame as CSV, or a copy of a path."""
        path = self.root / "inbox" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, Path):
            content = content.read_bytes()
        elif hasattr(content, "write_csv"):
            content = content.write_csv()
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        os.utime(path, (time.time() - 60,) * 2)  # so that refresh need not wait for it to settle
        return path

    def configure(self, text):
        (self.root / "bankmicro.toml").write_text(textwrap.dedent(text), encoding="utf-8")

    def refresh(self, **options):
        report = bankmicro.refresh(self.root, **options)
        for load in report.loads:
            assert load.lines == load.loaded + load.duplicates + load.skipped + load.rejected
        return report

    def sql(self, query):
        return bankmicro.open(self.root).sql(query)

    def rows(self, query):
        """Each row as its values in text, joined by "|"."""
        rows = self.sql(query).rows()
        return ["|".join("" if value is None else str(value) for value in row) for row in rows]

    def store_files(self):
        files = (path for path in (self.root / "store").rglob("*") if path.is_file())
        return {path: path.read_bytes() for path in files if path.name != "writer.lock"}

    def refused(self, error=bankmicro.DataError):
        """The message of a refresh that must fail and leave the store as it was."""
        before = self.store_files()
        with pytest.raises(error) as caught:
            self.refresh()
        assert self.store_files() == before
        return str(caught.value)


@pytest.fixture(scope="session")
def new_project(tmp_path_factory):
    """Makes empty projects, for tests that need several or that Hypothesis repeats."""

    def make():
        root = tmp_path_factory.mktemp("project")
        (root / "inbox").mkdir()
        return Project(root)

    return make


@pytest.fixture(scope="session")
def demo_bank(tmp_path_factory):
    """A small simulated bank, loaded. Copy it before changing it."""
    root = tmp_path_factory.mktemp("bank")
    write_bank(root, accounts=80)
    bank = Project(root)
    assert bank.refresh().warnings == []
    return bank


@pytest.fixture
def project(new_project):
    return new_project()


@pytest.fixture(scope="module")
def loader_only():
    """Leave out the derived tables, which tests of the loader do not need and would wait for."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("make_room", "derive", "health_warnings"):
            patch.setattr(f"bankmicro.app.refresh.{name}", lambda *_: [])
        yield


@pytest.fixture
def run(capsys):
    """Run the command line in this process. Gives the exit status, the output and the messages."""

    def command(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return ended.value.code, printed.out, printed.err

    return command
