"""Rewrite a copy of the package so that Python 3.14, which has no `lazy` imports, can run it.

python .ci/without_lazy.py FOLDER
"""

import ast
import re
import sys
from pathlib import Path

LAZY = re.compile(r"^lazy ([^(\n]*(?:\([^)]*\))?)\n", re.MULTILINE)
ON_DEMAND = """
_rest = globals().get("__getattr__")


def __getattr__(name, statements={statements!r}):
    if name in statements:
        exec(statements[name], globals())
        return globals()[name]
    if _rest:
        return _rest(name)
    raise AttributeError(name)
"""


def statements_in(text):
    for found in LAZY.findall(text):
        node = ast.parse(found).body[0]
        for alias in node.names:
            name = alias.asname or alias.name
            # `from . import name` would ask this very hook for the name.
            own = f"import importlib; {name} = importlib.import_module('.{name}', __name__)"
            yield name, found if node.module else own


for path in Path(sys.argv[1]).rglob("__init__.py"):
    text = path.read_text("utf-8")
    if statements := dict(statements_in(text)):
        path.write_text(LAZY.sub("", text) + ON_DEMAND.format(statements=statements), "utf-8")
