"""Each scenario in cases/ is synthetic, and stands for a kind of public file."""

import re
from pathlib import Path

import pytest

import isac_gym
from isac_gym import InputError, Scenario
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
CASES = Path(__file__).with_name("cases")
HISTORIES = {  # the mean, and the steps interpolated
    "several_rows_per_step": (25, 0),
    "offset_series": (101, 0),
    "one_cell": (100, 0),
    "short_header": (101, 0),
    "two_parts": (5, 0),
    "two_headers": (5, 0),
    "sheet": (5, 0),
    "sentinel": (5, 1),
    "dotted_labels": (10, 0),
    "opening_hours": (17, 0),
    "wide": (70, 0),
    "numbered_by_index": (10, 0),
    "numbered_by_name": (20, 0),
    "pivoted": (30, 0),
    "no_clock": (20, 0),
    "hour_ranges": (10, 0),
    "java_dates": (10, 0),
    "zipped": (10, 0),
}
LOGS = {  # snapshots, sightings, targets in RoIs, and part of a notice
    "absent_flag": (96, 106, 10, "where left out 86 rows"),
    "boxes": (96, 96, 96, ""),
    "empty_site": (97, 49, 49, "48 of 97 snapshots"),
    "no_kind": (96, 192, pytest.approx(5.5 * 192, rel=0.08), "Targets are drawn"),
    "kind_by_file": (96, 96, 96, ""),
    "columns_by_file": (96, 96, 96, ""),
    "side_by_side": (96, 96, 96, ""),
    "exponent_kinds": (96, 96, 96, ""),
    "empty_file": (96, 96, 96, "empty_file_b.csv is empty"),
    "no_fix": (96, 95, 95, "1 row at 0, 0"),
    "floating_car_data": (96, 84, 84, ""),
}
REFUSED = {
    "several_rows_unsettled": "several series.*column 'cell'.*demand.where.*demand.combine.*demand.series",
    "offset_series_unsettled": "several series.*column 'cell'.*demand.where.*demand.series.*demand.combine",
    "long_blank": "the longest gap is 500 steps, from 2031-03-23 20:00:00 to 2031-04-13 15:00:00",
    "named_total": "'Network' in column 'cell' is a total.*'north', 'south'.*demand.totals",
    "wide_total": "'city' is a total.*'north', 'south', 'harbour'",
    "joined": "repeats a reading of 'north'.*demand.repeats",
    "idle_stretch": "no demand.*890 steps",
}


def test_every_case_has_a_result():
    assert {path.stem for path in CASES.glob("*.toml")} == {*HISTORIES, *LOGS, *REFUSED, "wide_sites"}


@pytest.mark.parametrize("name", HISTORIES)
def test_load_history(name):
    read = read_load_table(isac_gym.load_scenario(CASES / f"{name}.toml").demand).summary
    assert (read["steps"], read["step"]) == (96, {"pivoted": "86400 s", "no_clock": 1}.get(name, "3600 s"))
    assert (read["mean_value"], read["steps_interpolated"]) == HISTORIES[name]


def test_two_sites_of_5_and_20_devices():
    demand = isac_gym.load_scenario(CASES / "wide_sites.toml").demand
    table = read_load_table(demand)
    assert (table.names, table.values.shape) == (("north", "harbour"), (96, 2))
    assert (demand.devices_per_unit * table.values.mean(axis=0)).tolist() == [5, 20]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("wide", {}, r'demand.value = "\*"'),
        ("wide", {"value": "*"}, "demand.combine.*demand.sites"),
        ("pivoted", {}, "demand.times_in_header = true"),
        ("pivoted", {"time": 0, "value": 1}, "demand.times_in_header = true"),
        ("no_clock", {}, r"demand.time = \[\]"),
        ("no_clock", {"time": 0, "value": 1}, r"demand.time = \[\]"),
        ("opening_hours", {}, 'demand.absent = "zero"'),
    ],
)
def test_a_refusal_names_the_setting_that_reads_the_file(name, settings, message):
    with pytest.raises(InputError, match=message):
        read_load_table(DemandSettings(file=CASES / f"{name}.csv", **settings))


@pytest.mark.parametrize("name", LOGS)
def test_position_log(name):
    found, (*totals, notice) = isac_gym.inspect(CASES / f"{name}.toml", forecaster="linear"), LOGS[name]
    assert [found["totals"][key] for key in ("snapshots", "device_sightings", "targets_in_roi")] == totals
    assert notice in " ".join(found["notices"])


@pytest.mark.parametrize("name", REFUSED)
def test_nothing_is_ranked(name):
    with pytest.raises(InputError, match=REFUSED[name]):
        isac_gym.leaderboard(["dt", "static"], CASES / f"{name}.toml", seeds=1, forecaster="linear")


def test_the_command_line_names_the_gap(cli):
    outcome = cli("inspect", "--scenario", CASES / "long_blank.toml")
    assert (outcome.code, "500 steps" in " ".join(outcome.err.split())) == (2, True)


@pytest.mark.parametrize("name", [*HISTORIES, *LOGS])
@pytest.mark.parametrize("only_given", [False, True])
def test_settings_come_back_from_json(name, only_given):
    scenario = isac_gym.load_scenario(CASES / f"{name}.toml")
    again = Scenario.model_validate_json(scenario.model_dump_json(exclude_unset=only_given))
    assert (again, hash(again), again.fingerprint()) == (scenario, hash(scenario), scenario.fingerprint())
    part = scenario.positions or scenario.demand
    assert part.replace(encoding="utf-8").replace(encoding=None) == part


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("sentinel", [{"missing": [-1]}, {"where": {"a": 1}}, {"sheet": 1}, {"series": []}, {"combine": "sum"}]),
        (
            "boxes",
            [{"gaps": "empty"}, {"targets": "synthetic"}, {"files": {"path": CASES / "boxes.csv", "kind": "device"}}],
        ),
    ],
)
def test_each_setting_moves_the_fingerprint(name, changes):
    scenario = isac_gym.load_scenario(CASES / f"{name}.toml")
    part = scenario.positions or scenario.demand
    assert len({part.replace(**change).fingerprint() for change in [{}, *changes]}) == 1 + len(changes)


def test_unused_settings_leave_the_first_release_its_fingerprints():
    log = Scenario(positions={"files": CASES / "absent_flag.csv", "window": 2, "snapshot_period": 1})
    load = Scenario(demand={"file": CASES / "part_1.csv"})
    assert (log.positions.fingerprint(), load.demand.fingerprint()) == (
        "3de919e0f521515487543544",
        "fa70cf6f75550ea84190f71e",
    )


def test_the_manuals_settings_for_one_file_are_valid(tmp_path):
    for name in ("cars/1.csv", "walkers.csv", "taxis/1.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    manual = (Path(__file__).parents[2] / "docs" / "recordings.md").read_text(encoding="utf-8")
    kinds = []
    for text in re.findall(r"toml\n([^`~]*\{ path[^`~]*)", manual):
        (tmp_path / "s.toml").write_text(text)
        kinds.append([entry.kind for entry in isac_gym.load_scenario(tmp_path / "s.toml").positions.files])
    assert kinds == [["device", "target"], ["device"]]
