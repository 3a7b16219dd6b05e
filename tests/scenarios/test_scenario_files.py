import pytest

from isac_gym import InputError, load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
CLEAN = """\
name = "Gießerei Süd"

[world]
windows = 50
swing = 0.5

[[drift]]
parameter = "type_one_share"
when = { at = [10, 20] }
how = { to = 0.7 }

[[drift]]
parameter = "targets_per_device"
when = { count = 1 }
how = { factor = 1.5, ramp_windows = 4 }
"""


@pytest.fixture
def load(tmp_path):
    def from_content(content):
        (tmp_path / "s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scenario(tmp_path / "s.toml")

    return from_content


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("[world]", "[ World ]")
        .replace("swing", "  SWING")
        .replace('"type_one_share"', '" Type_One_Share"'),
        CLEAN.replace("0.5", "0,5").replace("0.7", "0,7").replace("1.5", "1,5"),
        CLEAN.replace('"Gießerei Süd"', "“Gießerei Süd”").replace("swing ", "swing\xa0"),
        "Scenario for the foundry\n\n" + CLEAN,
    ],
    ids=range(9),
)
def test_same_as_the_clean_file(load, content):
    assert load(content) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("swing", "swign", r"s.toml, line 5, column 1: world: unknown key 'swign'. Did you mean 'swing'\?"),
        ("[world]", "[wrold]", "line 3, column 2.*Did you mean 'world'"),
        ("0.5", "7", "line 5, column 1.*swing must be between 0 and 1.5"),
        ("50", "-3", "line 4.*world.windows.*not '-3'"),
        ("50", "true", "line 4.*not a switch"),
        ("50", "1,000", "line 4.*ambiguous. Write 1000 or 1.000"),
        ("50", "", "line 4, column 11: not valid TOML"),
        ("50", "15", "needs 20 windows"),
        ("50", "500000", "100000"),
        ("= 4", "= 0", "line 15, column 23.*ramp_windows"),
        ('"targets_per_device"', '"target"', "line 13.*cannot drift"),
        ("count = 1", "count = 1, random = 1", "line 14.*exactly one of"),
        ("count = 1", "count = 1, between = [5, 9]", "line 14.*Remove it, or use random"),
        ("count = 1", "random = 1, between = [9, 5]", "line 14.*earlier window first"),
        ("count = 1", "random = 3, between = [5, 6]", "line 14.*fewer than 3 windows"),
        ("count = 1", "random = 1, between = [5, 51]", "needs 51 windows"),
        ("[world]", "format = 2\n[world]", "Upgrade"),
        ("[world]", '[demand]\nfile = "S.tml"\n[world]', "line 4.*Did you mean 's.toml'"),
        ("[world]", '[demand]\nfile = "C:\\data\\x.csv"\n[world]', "line 4.*single quotes"),
        ("[world]", '[positions]\nfiles = ["s.toml"]\nwindow = "5 parsecs"\n[world]', 'line 5.*"5min"'),
    ],
)
def test_errors_name_file_line_column_and_fix(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(CLEAN.replace(old, new, 1))


def test_paths_and_patterns_are_relative_to_the_file(load, tmp_path):
    (tmp_path / "logs").mkdir()
    paths = [tmp_path / "logs" / name for name in ("a.csv", "b.csv")]
    for path in paths:
        path.touch()
    for files in ('"logs/*.csv"', r"""['logs\a.csv', " logs/B.CSV"]"""):
        assert list(load(f"[positions]\nfiles = {files}\nwindow = 1\nsnapshot_period = 1").positions.files) == paths


def test_a_density_per_square_metre_is_refused_at_the_command_line(cli, tmp_path):
    (tmp_path / "s.toml").write_text("[world]\ndevice_density_per_km2 = 15e6\n")
    outcome = cli("leaderboard", "--scenario", tmp_path / "s.toml")
    assert (outcome.code, "per km²" in outcome.err) == (2, True)
