import csv
import io
import re
import shutil

import pytest
from markdown_it import MarkdownIt
from playwright.sync_api import sync_playwright

import isac_gym
from isac_gym.cli.terminal import print_table
from isac_gym.reports import tables

HOSTILE = "=1|<script>document.title='x'</script> $\\frac{a}$ [b](c) *d* _e_ &amp; [red]#%"


class Fails:
    def plan(self, briefing):
        raise ValueError("<img src=x>\x1b[2J\nsecond line")


@pytest.fixture(scope="module")
def results(small):
    policies = {"dt": "dt", HOSTILE: "joint", "random": "random", "oracle": "oracle", "fails": Fails}
    return isac_gym.leaderboard(policies, small.replace(name=HOSTILE), seeds=3, forecaster="linear")


def test_markdown_keeps_text_as_text(results):
    tokens = MarkdownIt().enable("table").parse(results.to_markdown())
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text"}
    assert HOSTILE in ["".join(child.content for child in children) for children in inline]


def test_csv_holds_no_formula_and_keeps_numbers(results):
    rows = {row["policy"]: row for row in csv.DictReader(io.StringIO(results.to_csv()))}
    assert rows["'" + HOSTILE]["scenario"] == "'" + HOSTILE
    assert float(rows["dt"]["reward"]) == results.rows[0]["reward"]


def test_latex_escapes_every_special_character(results):
    line = next(line for line in results.to_latex().splitlines() if line.startswith("2 & "))
    assert len(re.findall(r"(?<!\\)&", line)) == 5
    assert r"\$\textbackslash{}frac\{a\}\$" in line
    assert r"\_e\_ \&amp; {[}red{]}\#\%" in line


def test_terminal_shows_markup_and_escapes_literally(results, capsys):
    print_table(tables.overall_table(results.document))
    shown = capsys.readouterr().out
    assert HOSTILE in shown
    assert r"\x1b[2J\nsecond line" in shown


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
@pytest.mark.renders_charts
def test_report_works_offline_in_a_browser(results, tmp_path):
    results.save(tmp_path)
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet) as browser,
    ):
        page, requests, errors = browser.new_page(offline=True), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "report.html").as_uri())
        table = page.locator("table").nth(2)

        def order():
            return table.locator("tbody td:nth-child(2)").all_text_contents()

        assert order() == ["dt", HOSTILE, "random", "oracle", "fails"]
        table.get_by_role("button", name="regret").click()
        assert order() == ["oracle", "dt", HOSTILE, "random", "fails"]
        table.get_by_role("button", name="regret").click()
        assert order() == ["random", HOSTILE, "dt", "oracle", "fails"]
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert (page.title(), errors) == ("isac-gym leaderboard", [])
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
