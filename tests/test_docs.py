"""The manual's examples run, its links lead somewhere, and its dictionary is today's."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import bankmicro
from bankmicro.app.project.settings import read_settings
from bankmicro.estimation.catalog import MODELS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block that follows a file's name and a colon is that file's content.
BLOCK = re.compile(r"(?:`([\w/.]+)`:\n\n)?^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FROM_NOTHING = {"start", *MODELS}


def commands(script):
    """Each line that starts with bankmicro. A quoted argument may go on over several."""
    script = script.replace("\\\n", " ")
    lines = re.findall(r"""^bankmicro (?:"[^"]*"|'[^'\n]*'|[^\n#])*""", script, re.MULTILINE)
    return [shlex.split(line)[1:] for line in lines]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.stem
)
def test_the_examples_run(page, demo_bank, run, tmp_path, monkeypatch):
    """Pages start in a copy of the demo bank, which is also `my-bank`, or in an empty folder."""
    if page.stem not in FROM_NOTHING:
        shutil.copytree(demo_bank.root, tmp_path, dirs_exist_ok=True)
        (tmp_path / "my-bank").symlink_to(tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    for file, language, text in BLOCK.findall(page.read_text("utf-8")):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(text)
        if language == "toml":
            Path("example.toml").write_text(text, encoding="utf-8")
            read_settings(Path("example.toml"))
        elif language == "python":
            exec(text, names)
        elif language == "sql":
            folder = next((path.parent for path in tmp_path.glob("*/store")), tmp_path)
            for query in filter(str.strip, text.split(";\n")):
                assert bankmicro.open(folder).sql(query).width
        elif language == "sh":
            for arguments in commands(text):
                status, _, message = run(*arguments)
                assert status == 0, f"{shlex.join(arguments)}\n{message}"


def test_every_link_has_its_page_and_heading():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            text = target.read_text("utf-8").lower() if anchor and target.is_file() else ""
            headings = [re.sub(r"[^\w -]", "", h) for h in re.findall(r"^#+ (.*)", text, re.M)]
            if not target.exists() or (
                anchor and anchor not in [h.replace(" ", "-") for h in headings]
            ):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []


def test_the_dictionary_is_that_of_the_tables(run, demo_bank):
    printed = run("tables", "--markdown", "-C", demo_bank.root)[1]
    assert printed == (ROOT / "docs" / "tables.md").read_text("utf-8")
