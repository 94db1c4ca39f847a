"""Following a page of the manual as its reader would."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest

import bankmicro
from bankmicro.app.cli import main
from bankmicro.app.project.settings import read_settings

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block that follows a file's name and a colon is that file's content.
BLOCK = re.compile(r"(?:`([\w/.]+)`:\n\n)?^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def commands(script):
    """Each line that starts with bankmicro. A quoted argument may go on over several."""
    script = script.replace("\\\n", " ")
    lines = re.findall(r"""^bankmicro (?:"[^"]*"|'[^'\n]*'|[^\n#])*""", script, re.MULTILINE)
    return [shlex.split(line)[1:] for line in lines]


def follow(page, folder):
    names = {}
    with contextlib.chdir(folder):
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
                project = next((path.parent for path in folder.glob("*/store")), folder)
                for query in filter(str.strip, text.split(";\n")):
                    assert bankmicro.open(project).sql(query).width
            elif language == "sh":
                for arguments in commands(text):
                    with pytest.raises(SystemExit) as ended:
                        main(arguments)
                    assert ended.value.code == 0, shlex.join(arguments)
