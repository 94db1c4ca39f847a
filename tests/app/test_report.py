"""The HTML report: its figures, what it withholds, and how a browser takes it."""

import html
import math
import os
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import polars as pl
import pytest

import bankmicro
from bankmicro.estimation import Check, Estimate, Result, last_fit
from bankmicro.estimation.catalog import MODELS, outline_of
from bankmicro.estimation.results.checks import Finding, graded
from bankmicro.estimation.results.storage import finish

SCRIPT = "<script>alert(1)</script>"
FIT = Result(
    model="atm",
    estimates=(Estimate.normal("distance", -0.153, 0.02),),
    findings=[f"A kilometre matters to {SCRIPT}."],
    warnings=["Weakly identified: see `teller_cost`."],
    diagnostics={
        "markets": 32,
        "_covariance": [[0.123456]],
        "by_group": [{"group": "many", "n": 40, "fee": 1.5}, {"group": "few", "n": 3, "fee": 77.7}],
        "with_total": [{"of": "all", "n": 43}, {"of": "revealing", "n": 40}, {"of": "few", "n": 3}],
    },
)


class Page(HTMLParser):
    """The tags of a page, and the visible text of each section."""

    def __init__(self, text):
        super().__init__()
        self.html, self.tags, self.sections, self.key = text, [], {"": ""}, ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self.key = dict(attributes)["id"]

    def handle_data(self, data):
        joined = f"{self.sections.get(self.key, '')} {data}"
        self.sections[self.key] = " ".join(joined.split())


def page_of(project, **options):
    return Page(bankmicro.report(project.root, **options).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def bank(new_project):
    """Twelve like customers, and a rich one who owns all twelve savings accounts."""
    project = new_project()
    accounts = [(f"ACCT{n}", f"CUST{n}", "checking", 1000) for n in range(12)]
    accounts += [(f"RICH{n}", "CUSTRICH", "savings", 987_654) for n in range(12)]
    names = ["account_id", "customer_id", "product", "opening_balance"]
    project.put("accounts.csv", pl.DataFrame(accounts, names, orient="row"))
    rows = [
        (account, f"2024-{month:02}-{day:02}", amount, text, mcc)
        for account, *_ in accounts[:12]
        for month, last in ((1, 31), (2, 29), (3, 31))
        for day, amount, text, mcc in ((1, 3000, "ACME PAYROLL", None), (last, -2500, SCRIPT, 5411))
    ]
    rows += [(account, "2024-01-01", 1, "=1+1", None) for account, *_ in accounts[12:]]
    names = ["account_id", "posted_date", "amount", "description", "mcc"]
    project.put("transactions.csv", pl.DataFrame(rows, names, orient="row"))
    project.put(
        "branches.csv",
        f"year,bank_id,bank_name,county_fips,deposits\n2024,1,{SCRIPT} $x^2$,19169,300\n"
        "2024,2,Other,19169,100\n",
    )
    project.configure(f"[report]\ntitle = '</title>{SCRIPT}'\ncurrency = '<b>'")
    project.refresh()
    store = bankmicro.open(project.root)
    fit = finish(store, FIT, save=True)
    effect = Result(model="atm", scenario="trial", estimates=(Estimate("entry", -0.125),))
    finish(store, effect, save=True, fit=fit)
    return project


@pytest.fixture(scope="module")
def page(bank):
    return page_of(bank)


def test_the_findings_are_the_figures_worked_by_hand(page):
    findings = " ".join(page.sections.values())
    assert "84 transactions in 24 accounts run to 31 March 2024" in findings
    assert "12 accounts with a known balance held <b>30,000" in findings
    assert "median income was <b>3,000 and median spending <b>2,500" in findings
    assert "1 of 1 county markets were highly concentrated" in findings
    assert "gas and grocery, at <b>90,000" in page.sections["spending"]
    assert "75%" in page.sections["counties"]


def test_a_month_that_is_partial_for_most_customers_is_not_charted(project):
    rows = [
        (f"A{n}", day, 77 if day.startswith("2024-01") else 3000)
        for n in range(30)
        for day in ("2024-01-01" if n < 12 else "2024-01-20", "2024-02-29")
    ]
    project.put(
        "transactions.csv",
        pl.DataFrame(rows, ["account_id", "posted_date", "amount"], orient="row"),
    )
    project.refresh()
    shown = page_of(project).sections["spending"]
    assert "February 2024 $3,000" in shown and "January" not in shown


def test_growth_is_no_average_life_and_unknown_spending_no_category(project):
    accounts = [f"A{n},202{n % 3}-03-01" for n in range(60)]
    project.put("accounts.csv", "\n".join(["account_id,opened_date", *accounts]))
    rows = [f"A{n},2023-01-05,-10,VYBER" for n in range(60)]
    project.put("transactions.csv", "\n".join(["account_id,posted_date,amount,description", *rows]))
    project.refresh()
    sections = page_of(project).sections
    assert "may be growth" in sections["turnover"] and "average life" not in sections["turnover"]
    assert "No spending has a category" in sections["spending"]


def test_no_person_and_no_small_group_shows(page):
    assert not re.search("ACCT|CUST|RICH|987,|11.8[0-9]* million", page.html)
    assert "Left out: 1 group of fewer than 10" in page.sections["balances"]
    model = page.sections["model-atm"]
    assert "1.50" in model and "77.7" not in model and "0.1234" not in model
    assert "all 43" in model and "revealing" not in model


def test_a_model_has_its_intervals_warnings_and_experiments(page):
    model = page.sections["model-atm"]
    for text in ("-0.192 to -0.114", "Weakly identified", "trial", "-0.125"):
        assert text in model
    assert "changed since" not in model


def saved_with(bank, new_project, *checks):
    """The first page, after a fit whose first answer rests on these checks."""
    copy = new_project()
    shutil.copytree(bank.root, copy.root, dirs_exist_ok=True)
    fit = Result(
        model="deposits",
        estimates=(Estimate("decay_rate", 0.125), Estimate("beta_up", 0.4)),
        findings=[Finding("An eighth goes in a year.", "decay_rate")],
        checks=list(checks),
    )
    finish(bankmicro.open(copy.root), graded(fit), save=True)
    return page_of(copy).sections


def test_an_answer_has_its_standing_and_check_and_a_failed_one_is_not_given(bank, new_project):
    check = Check(
        name="runoff",
        observed=0.1,
        predicted=0.125,
        benchmark=0.08,
        passed=True,
        meaning="Last year a tenth went.",
        bears_on=("decay_rate",),
    )
    good = saved_with(bank, new_project, check)
    assert "An eighth goes in a year. Last year a tenth went. tested" in good["findings"]
    assert "runoff: 10.0%" in good["model-deposits"] and "12.5% a year" in good["model-deposits"]
    bad = saved_with(bank, new_project, replace(check, passed=False))
    assert "No answer can be given. Last year a tenth went. failed" in bad["findings"]
    assert "An eighth" not in " ".join(bad.values())


@pytest.mark.parametrize(
    ("total", "expected"),
    [
        (None, "Nothing has checked the totals"),
        (900, "Balances tie to the general ledger to the cent"),
        (1150, "The largest difference is $250, on 31 January 2024"),
    ],
)
def test_it_opens_with_whether_the_books_tie(project, total, expected):
    project.put("accounts.csv", "account_id,product,opening_balance\nA,checking,1000\n")
    project.put("transactions.csv", "account_id,posted_date,amount\nA,2024-01-31,-100\n")
    if total:
        project.put("ledger_totals.csv", f"date,balance\n2024-01-31,{total}\n")
    project.refresh()
    first = page_of(project).sections["findings"]
    assert first.startswith("Answers Do the books tie?") and expected in first


def test_analyse_runs_what_it_can_and_the_validators_page_reproduces_it(project, run, monkeypatch):
    """Of 500 accounts that open each year, a tenth of those left close in each year after."""
    rows = [
        f"A{year}-{n},C{year}-{n},{year}-{n % 12 + 1:02}-05,"
        + (f"{end}-{n % 12 + 1:02}-20" if end < 2025 else "")
        for year in range(2005, 2025)
        for n in range(500)
        for end in [year + math.ceil(math.log((n + 0.5) / 500, 0.9))]
    ]
    project.put(
        "accounts.csv", "\n".join(["account_id,customer_id,opened_date,closed_date", *rows])
    )
    project.refresh()
    status, printed, _ = run("analyse", "-C", project.root)
    assert status == 0 and str(project.root / "report.html") in printed
    assert project.rows("SELECT model FROM model_runs") == ["deposits"]
    assert all(outline_of(model).title in printed for model in MODELS)
    assert run("report", "--model", "atm", "-C", project.root)[0] == 1
    assert run("report", "--model", "atn", "-C", project.root)[0] == 2

    path = bankmicro.report(project.root, model="deposits")
    assert path.name == "report-deposits.html"
    [code] = re.findall("<pre>(.*)</pre>", path.read_text("utf-8"), re.DOTALL)
    monkeypatch.chdir(project.root)
    exec(html.unescape(code), names := {})
    [again], saved = names["results"], last_fit(bankmicro.open("."), "deposits")
    assert again.estimates == saved.estimates and saved.version == bankmicro.__version__
    assert saved["sleepiness"].estimate == pytest.approx(0.9, abs=0.015)


def test_a_section_with_no_data_says_what_to_load(page):
    assert "opened_date" in page.sections["turnover"]
    assert "bankmicro fit mortgages" in page.sections["model-mortgages"]


def test_text_stays_text_and_nothing_is_fetched(page):
    assert not {"script", "b", "img", "iframe", "image"} & {tag for tag, _ in page.tags}
    assert f"{SCRIPT} $x^2$" in page.sections["counties"]
    assert SCRIPT in page.sections["model-atm"]
    links = [v for _, found in page.tags for k, v in found.items() if k.endswith(("href", "src"))]
    assert links and all(link.startswith(("#", "data:")) for link in links)
    assert "://" not in page.html


def test_simulated_data_and_stale_fits_are_marked(bank, page, new_project):
    assert "imulated" not in " ".join(page.sections.values()).replace(".simulated", "")
    copy = new_project()
    shutil.copytree(bank.root, copy.root, dirs_exist_ok=True)
    copy.configure("[report]\nsimulated = true\nmin_cell = 13")
    copy.put("short_rate.csv", "date,rate\n2024-01-01,0.05\n")
    copy.refresh()
    later = page_of(copy)
    assert "Simulated data." in later.sections[""]
    assert "The data have changed since" in later.sections["model-atm"]
    assert "every group has fewer than 13" in later.sections["balances"]
    assert "Not fitted" in page_of(copy, as_of=1).sections["model-atm"]


def test_a_store_with_no_transactions_and_a_wrong_place(project, run):
    project.put("short_rate.csv", "date,rate\n2024-01-01,0.05\n")
    project.refresh()
    status, printed, _ = run("report", "-C", project.root)
    assert (status, printed.strip()) == (0, str(project.root / "report.html"))
    assert "No transactions are loaded" in (project.root / "report.html").read_text()
    assert run("report", "-C", project.root, "--output", project.root / "store/r.html")[0] == 2


def test_a_browser_draws_it_within_the_window(bank, page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome", "chrome"))), None)
    if not browser and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    events = []
    with sync_playwright() as driver:
        tab = driver.chromium.launch(executable_path=browser).new_page()
        for event in ("dialog", "pageerror", "console", "request"):
            tab.on(
                event, lambda found, event=event: events.append((event, getattr(found, "url", 0)))
            )
        address = (bank.root / "report.html").as_uri()
        tab.goto(address)
        assert tab.title() == f"</title>{SCRIPT}"
        assert tab.locator("h2").count() == 13
        sizes = [chart.bounding_box() for chart in tab.locator("svg").all()]
        assert len(sizes) >= 7 and all(box["width"] > 300 and box["height"] > 30 for box in sizes)
        for width in (1280, 400):
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert tab.pdf().startswith(b"%PDF")
    assert events == [("request", address)]
