"""Fit results, and their round trip through the table `estimates`."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from bankmicro.estimation import Estimate, Result, last_fit
from bankmicro.estimation.results.run_tables import ESTIMATES
from bankmicro.estimation.results.storage import save_fit
from bankmicro.estimation.results.units import written
from bankmicro.store.errors import FitError, StoreBusyError
from bankmicro.store.reader import Store
from bankmicro.store.writer import writing


@pytest.fixture
def result():
    return Result(
        model="deposits",
        estimates=(
            Estimate("sleepiness", np.float64(0.935), 0.005, 0.925, 0.945),
            Estimate("unknown_sum", -1234.6, float("nan")),
        ),
        diagnostics={"rows": np.int64(10565), "f": np.inf, "funnel": {"z": 2, "a": (1, np.nan)}},
        warnings=['Hortaçsu\'s "warning" ' + "is long " * 20],
        snapshot=1,
    )


@pytest.fixture
def store(tmp_path):
    with writing(tmp_path / "store") as draft:
        draft.declare(ESTIMATES)
        draft.publish("refresh")
    return Store(tmp_path / "store")


def test_to_dict_is_strict_json(result):
    loaded = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert loaded["diagnostics"] == {"rows": 10565, "f": None, "funnel": {"z": 2, "a": [1, None]}}
    assert [(e["name"], e["estimate"], e["std_error"]) for e in loaded["estimates"]] == [
        ("sleepiness", 0.935, 0.005),
        ("unknown_sum", -1234.6, None),
    ]
    assert (loaded["model"], loaded["snapshot"]) == ("deposits", 1)
    assert loaded["warnings"] == result.warnings


def test_tidy_has_a_row_for_each_estimate(result):
    assert result.tidy().columns == ["name", "estimate", "std_error", "conf_low", "conf_high"]
    assert result.tidy().rows() == [
        ("sleepiness", 0.935, 0.005, 0.925, 0.945),
        ("unknown_sum", -1234.6, None, None, None),
    ]


def test_summary_shows_everything_within_a_terminal(result):
    lines = result.summary().splitlines()
    words = [line.split() for line in lines]
    assert lines[0] == "deposits, fitted on snapshot 1"
    assert [
        "sleepiness",
        "93.5%",
        "0.5%",
        "92.5%",
        "94.5%",
        "of",
        "depositors",
        "untested",
    ] in words
    assert ["unknown_sum", "-1,235", "-", "-", "-", "untested"] in words
    assert ["rows", "10,565"] in words
    assert result.summary().count("long") == 20
    assert max(map(len, lines)) <= 100


def test_estimates_are_found_by_name(result):
    assert result["sleepiness"].estimate == 0.935
    assert "sleepiness" in result and "phi" not in result
    with pytest.raises(KeyError, match='Did you mean "sleepiness"'):
        result["sleepyness"]


def test_a_result_refuses_repeated_names_data_and_nan(result):
    with pytest.raises(ValueError, match="Repeated: sleepiness"):
        replace(result, estimates=(result["sleepiness"],) * 2)
    for data in (np.zeros(3), pl.DataFrame({"x": [1]})):
        with pytest.raises(TypeError, match="holds numbers"):
            replace(result, diagnostics={"data": data})
    with pytest.raises(FitError, match="sleepiness came out as nan"):
        Estimate("sleepiness", float("nan"))


def test_a_saved_fit_reads_back_whole(store, result):
    assert save_fit(store, result) == 2
    saved = last_fit(Store(store.root), "deposits")
    assert saved == result
    assert saved.summary() == result.summary()


def test_the_last_fit_is_the_models_own_and_earlier_ones_stay(store, result):
    second = replace(result, estimates=(Estimate("sleepiness", 0.5),), warnings=[])
    for fit in (result, second, replace(result, model="atm")):
        save_fit(store, fit)
    latest = Store(store.root)
    assert last_fit(latest, "deposits") == second
    assert last_fit(Store(store.root, snapshot=2), "deposits") == result
    assert latest.sql(
        "SELECT fit_id, model, snapshot, diagnostics->>'rows' FROM estimates "
        "JOIN model_runs USING (fit_id, model, snapshot) WHERE name = 'sleepiness' ORDER BY fit_id"
    ).rows() == [(2, "deposits", 1, "10565"), (3, "deposits", 1, "10565"), (4, "atm", 1, "10565")]


def test_no_fit_yet_says_what_to_run(store):
    with pytest.raises(FitError, match="bankmicro fit deposits"):
        last_fit(store, "deposits")


def test_a_busy_store_is_left_alone(store, result):
    with writing(store.root), pytest.raises(StoreBusyError, match="The fit was not saved"):
        save_fit(store, result, wait_seconds=0)
    assert Store(store.root).snapshot == 1


def test_declaring_the_table_does_not_import_scipy(tmp_path):
    program = (
        "import sys, bankmicro.estimation.results.storage; print('scipy' in sys.modules);"
        "bankmicro.estimation.deposits.fit; print('scipy' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, cwd=tmp_path)
    assert run.stdout.split() == [b"False", b"True"], run.stderr


def test_a_sharp_estimate_is_printed_with_enough_digits():
    result = Result(model="overdraft", estimates=(Estimate.normal("patience", 0.9997, 2e-5),))
    assert "0.99970 2e-05 0.99966 0.99974" in " ".join(result.summary().split())


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (-4_777_433_148.0, "dollars", "-$4.78 billion"),
        (18_512.4, "dollars a year", "$18,512 a year"),
        (2.5, "dollars", "$2.50"),
        (-0.001, "dollars", "$0"),
        (999_999_999.0, "dollars", "$1 billion"),
        (0.01093, "spread", "109 bp"),
        (0.041, "rate", "4.10%"),
        (0.9351, "share of depositors", "93.5% of depositors"),
        (-0.00001, "share", "0.0%"),
        (2024, "year", "2024"),
        (11.87, "years", "11.9 years"),
        (607.0, "overdrafts", "607 overdrafts"),
        (12.0, "machines", "12 machines"),
    ],
)
def test_a_figure_is_written_as_a_banker_would(value, unit, expected):
    assert written(value, unit) == expected


def test_a_result_that_cannot_be_saved_is_not_lost(store, result):
    with writing(store.root), pytest.raises(StoreBusyError) as caught:
        save_fit(store, result, wait_seconds=0)
    assert caught.value.result == result
