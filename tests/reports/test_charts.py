import pytest
from matplotlib.colors import to_hex

from isac_gym.cli.terminal import print_table
from isac_gym.reports import standings, tables
from isac_gym.reports.figures import journal_style
from isac_gym.reports.styles import policy_styles


def row(policy, ratio, consumption=30.0, satisfaction=0.98, status="ranked", rank=2, width=0.1):
    figures = {}
    for key, value in (("relative_regret", ratio), ("cost_above_oracle", ratio and 100 * ratio)):
        half = None if value is None or width is None else width * abs(value)
        figures |= {key: value, f"{key}_low": half and value - half, f"{key}_high": half and value + half}
    return figures | {
        "policy": policy,
        "scenario": "paper",
        "status": status,
        "privileged": status == "bound",
        "rank": rank if status == "ranked" else None,
        "tied_with": [],
        "on_frontier": rank == 1,
        "consumption": consumption,
        "satisfaction": satisfaction,
        "regret": ratio,
        "beats_dt": 0.5,
        "aided": False,
        "error": None,
    }


ROWS = [
    row("mpc", 0.01, 37, 0.985, rank=1),
    row("lazy", 0.1, 36, 0.98),
    row("dt", 1.0, 26, 0.84),
    row("random", 40.0, 100, 0.3),
    row("oracle", 0.0, 37, 0.986, "bound"),
    row("broken", None, None, None, "failed"),
]
STYLES = policy_styles([one["policy"] for one in ROWS])


@pytest.fixture(autouse=True)
def styled():
    with journal_style():
        yield


def markers(figure):
    return [line for line in figure.axes[0].lines if line.get_marker() != "None"]


@pytest.mark.parametrize("count", [0, 9, 40, 600])
def test_no_two_policies_share_a_colour(count):
    policies = ["oracle", *map(str, range(count)), "dt"]
    styles = policy_styles(policies)
    assert len({to_hex(styles[policy]["color"]) for policy in policies}) == count + 2


def test_a_policy_keeps_its_colour_from_chart_to_chart():
    expected = [STYLES[one["policy"]]["color"] for one in ROWS[:-1]]
    assert [line.get_color() for line in markers(standings.ranking({"overall": ROWS}, STYLES))] == expected
    assert [line.get_color() for line in markers(standings.frontier(ROWS[::-1], STYLES))] == expected[::-1]


@pytest.mark.parametrize("far", [row("random", 40.0, 100, 0.3), row("random", 3.0, 700, 0.3)])
def test_a_far_policy_leaves_the_frontiers_limits_alone_and_is_named(far):
    near = [one for one in ROWS if one["policy"] != "random"]
    without, figure = standings.frontier(near, STYLES).axes[0], standings.frontier([*near, far], STYLES)
    assert (figure.axes[0].get_xlim(), figure.axes[0].get_ylim()) == (without.get_xlim(), without.get_ylim())
    assert 24 < without.get_xlim()[0] < 26 < 37 < without.get_xlim()[1] < 39
    outside = [text.get_text() for text in figure.legends[0].texts if "off at" in text.get_text()]
    assert outside == [f"random\noff at {far['consumption']}, 0.300"]


@pytest.mark.parametrize(("headline", "unit"), [("cost_above_oracle", 100), (None, 1)])
def test_ranking_shows_the_headline_and_keeps_the_leaders_apart(headline, unit):
    figure = standings.ranking({"overall": ROWS, "headline": headline}, STYLES)
    axes = figure.axes[0]
    mpc, lazy, dt, arrow, oracle = (line.get_xdata()[0] for line in markers(figure))
    assert [mpc, lazy, dt, oracle] == pytest.approx([0.01 * unit, 0.1 * unit, unit, 0])
    assert arrow == axes.get_xlim()[1] < 2 * unit
    shares = (axes.transScale + axes.transLimits).transform([(mpc, 0), (lazy, 0)])[:, 0]
    assert shares[1] - shares[0] > 0.25
    assert axes.get_yticklabels()[-1].get_text() == "broken (failed)"


@pytest.mark.parametrize("ratios", [[0.0], [1.0], [-0.5, -0.1], [-0.3, 0.001, 1.0]])
def test_ranking_shows_zero_and_negative_figures_without_intervals(ratios):
    rows = [row(str(ratio), ratio, width=None) for ratio in ratios]
    figure = standings.ranking({"overall": rows}, policy_styles([one["policy"] for one in rows]))
    left, right = figure.axes[0].get_xlim()
    assert [line.get_xdata()[0] for line in markers(figure)] == ratios
    assert left < min(ratios) <= max(ratios) < right


@pytest.mark.parametrize("columns", [60, 80, 120])
def test_a_terminal_breaks_no_figure_and_loses_no_name(columns, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", str(columns))
    table = tables.overall_table({"overall": ROWS, "headline": "cost_above_oracle"})
    print_table(table)
    lines = [line for line in capsys.readouterr().out.splitlines() if "\x1b" not in line]
    assert max(map(len, lines)) <= columns
    for cells in table.rows:
        own = [line for line in lines if f" {cells[1].text} " in line]
        assert all(any(cell.text in line for line in own) for cell in cells)
