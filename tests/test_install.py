"""The package as others install it."""

import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[1]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """The working tree's files, committed to a new repository."""
    folder = tmp_path_factory.mktemp("source") / "bankmicro-main"
    litter = shutil.ignore_patterns(
        ".*", "__pycache__", "*.egg-info", "build", "dist", "bankmicro-demo"
    )
    shutil.copytree(REPOSITORY, folder, ignore=litter)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "--no-gpg-sign", "-m", "all"]):
        call(*git, *step)
    return folder


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        folder,
        checkout,
        cwd=folder,
    )
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_source_file_and_nothing_else(checkout, wheel):
    kinds = ("*.py", "*.sql", "*.html", "*.css", "*.csv", "*/*.toml", "py.typed")
    tracked = call("git", "-C", checkout, "ls-files", *kinds).split()
    source = {
        f"bankmicro/{name}" for name in tracked if not name.startswith(("tests/", "benchmarks/"))
    }
    assert {
        name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name
    } == source


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_runs_beside_an_analysts_own_modules(checkout, wheel, tmp_path, origin):
    """The new environment borrows this one's libraries, so that nothing is downloaded."""
    venv.create(tmp_path / "env")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python, work = scripts / "python", tmp_path / "work"
    work.mkdir()
    packages = Path(
        call(
            python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=work
        ).strip()
    )
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    what = wheel if origin == "wheel" else f"git+{checkout.as_uri()}"
    call(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        what,
        cwd=work,
    )
    for name in ("etl", "sql", "store", "app"):
        (work / f"{name}.py").write_text("raise SystemExit('the analyst module was imported')")
    assert call(python, "-c", "import bankmicro; print(bankmicro.__file__)", cwd=work).startswith(
        str(packages)
    )
    (work / "inbox").mkdir()
    (work / "inbox" / "short_rate.csv").write_text("date,rate\n2024-01-01,0.05\n")
    assert "1 loaded" in call(python, "-m", "bankmicro", "refresh", cwd=work)
    assert "report.html" in call(scripts / "bankmicro", "report", cwd=work)


def test_kernels_are_cached_when_their_folder_cannot_be_written(tmp_path):
    """A file in the cache folder's place bars even the administrator."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "twice.py").write_text(
        "from bankmicro.store.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    program = "from twice import twice; print(twice(2), sum(twice.stats.cache_hits.values()))"
    others = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def run(home):
        places = {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
        return call(sys.executable, "-c", program, cwd=tmp_path, env=others | places).split()

    assert [run(tmp_path / "home") for _ in range(2)] == [["4", "0"], ["4", "1"]]
    assert run(tmp_path / "__pycache__") == ["4", "0"]
