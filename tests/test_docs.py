"""The manual's examples run, its links lead somewhere, and its dictionary is today's."""

import re
import shutil

import pytest
from manual import BLOCK, PAGES, ROOT, follow

from bankmicro.estimation.catalog import MODELS

EXAMPLES = [p for p in PAGES if BLOCK.search(p.read_text("utf-8")) and p.stem not in MODELS]


@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.stem)
def test_the_examples_run(page, demo_bank, tmp_path):
    """Pages start in a copy of the demo bank, which is also `my-bank`, or in an empty folder.

    The models' pages run in the suite that every model passes.
    """
    if page.stem != "start":
        shutil.copytree(demo_bank.root, tmp_path, dirs_exist_ok=True)
        (tmp_path / "my-bank").symlink_to(tmp_path)
    follow(page, tmp_path)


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
