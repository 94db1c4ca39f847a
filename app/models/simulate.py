"""Writing a model's simulation as a project folder."""

from __future__ import annotations

import json
import shutil
import tempfile
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...estimation.catalog import model_named
from ...store.errors import UsageError
from ...store.section import CONFIG
from ..project.folder import Folder

if TYPE_CHECKING:
    from ...estimation import Simulation


def simulate(
    model: str, folder: Folder, *, size: int | None = None, seed: int = 0, **values: Any
) -> Simulation:
    """Fill a new or empty folder with extracts drawn from a model, and truth.json.

    `values` replace the model's default parameters.
    """
    module, root = model_named(model), Path(folder).expanduser().resolve()
    try:
        if root.exists() and (root.is_file() or any(root.iterdir())):
            raise UsageError(f"{root} is not empty. Name a new or empty folder.")
        sized = {} if size is None else {"size": size}
        drawn: Simulation = module.simulate(**sized, seed=seed, **values)
        root.mkdir(parents=True, exist_ok=True)
        # Written aside first, so that a failure leaves no half of a bank.
        with tempfile.TemporaryDirectory(dir=root) as name:
            staging = Path(name)
            write_simulation(drawn, staging)
            write_truth(drawn, staging / "truth.json")
            config = f'[report]\ntitle = "Simulated {model}"\nsimulated = true\n'
            (staging / CONFIG).write_text(config + section(model, drawn.options), encoding="utf-8")
            for path in list(staging.iterdir()):
                shutil.move(path, root)
    except OSError as error:
        raise UsageError(
            f"The simulation cannot be written in {root}: {error.strerror or error}. Name a "
            "folder that you can write to."
        ) from None
    return drawn


def write_simulation(drawn: Simulation, root: Path) -> None:
    """The extracts go to inbox/, and the details of the truth to truth/."""
    files = {f"inbox/{name}": frame for name, frame in drawn.files.items()}
    files |= {f"truth/{name}.parquet": frame for name, frame in drawn.details.items()}
    for name, frame in files.items():
        path = root / name
        path.parent.mkdir(exist_ok=True)
        (frame.write_parquet if path.suffix == ".parquet" else frame.write_csv)(path)


def write_truth(drawn: Simulation, path: Path) -> None:
    path.write_text(json.dumps(dict(drawn.truth), indent=2, default=_plain) + "\n", "utf-8")


def section(model: str, options: Mapping[str, object]) -> str:
    """The model's part of bankmicro.toml."""
    lines = (f"{name} = {_toml(value)}\n" for name, value in options.items())
    return f"\n[models.{model}]\n{''.join(lines)}" if options else ""


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return value.isoformat() if isinstance(value, date) else json.dumps(value, default=_plain)


def _plain(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)
