"""Progress where standard error is not a terminal."""

import time

from isac_gym.cli import terminal


def test_a_long_command_prints_lines_of_progress_and_a_short_one_none(monkeypatch, capfd):
    def wait_for(text):
        while text not in (seen := capfd.readouterr()).err:
            assert not seen.out and time.monotonic() < deadline
            time.sleep(0.01)

    with terminal.working("runs") as progress:
        progress(1, 2)
    assert capfd.readouterr() == ("", "")
    deadline = time.monotonic() + 60
    monkeypatch.setattr(terminal, "_FIRST_LINE_S", 0.01)
    monkeypatch.setattr(terminal, "_LINE_EVERY_S", 0.01)
    with terminal.working("runs") as progress:
        wait_for("progress: runs, under way after")
        progress(300, 1200)
        wait_for("progress: runs, 300 of 1,200 after")
