"""The paper's Table 5 on real geography, through a store. Entry is the model's, not observed."""

import shutil
import tempfile
from pathlib import Path

import polars as pl

import bankmicro

# The two rows of counties on each side of the border, less Minnesota's eight eastern ones.
IOWA = [5, 33, 37, 41, 43, 59, 63, 65, 67, 81, 89, 109, 119, 131, 141, 143, 147, 167, 189, 191, 195]
MINNESOTA = [13, 33, 43, 63, 91, 101, 105, 117, 133, 165, 47]
CONFIG = """
[sources.stores]
table = "atm_sites"
files = "inbox/iowa_stores.csv"
[sources.stores.columns]
site_id = "Store"
site_name = "City"
latitude = "latitude"
longitude = "longitude"
"""


def run(data):
    iowa, minnesota = [f"19{n:03}" for n in IOWA], [f"27{n:03}" for n in MINNESOTA]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (inbox := folder / "inbox").mkdir()
        for path in [*(data / "geography").iterdir(), data / "fdic" / "sod_2023.csv.xz"]:
            shutil.copy2(path, inbox)
        codes = iowa + minnesota
        rules = pl.DataFrame({"county_fips": codes, "surcharge_ban": [c in iowa for c in codes]})
        rules.write_csv(inbox / "atm_markets.csv")
        (folder / "bankmicro.toml").write_text(CONFIG)
        bankmicro.refresh(folder)
        for counties, specification in ((codes, 1), (iowa, 1), (codes, 3)):
            print(bankmicro.fit("atm", folder, counties=counties, specification=specification))
            print(bankmicro.counterfactual("atm", folder))
