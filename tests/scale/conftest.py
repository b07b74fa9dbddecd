import pytest

from lithogen.cli import main
from lithogen.conditioning import Job
from lithogen.conditioning.learned import Learned


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """A command's exit code, and all that it printed."""

    def run(command):
        return main(command.split()), "".join(capsys.readouterr())

    return run


@pytest.fixture
def interrupt(run, monkeypatch):
    """Runs a command with Ctrl-C at its third realization."""
    draw = Job.draw_batch

    def drawn(job, indices, *more):
        if 2 in indices:
            raise KeyboardInterrupt
        return draw(job, indices, *more)

    def interrupt(command):
        with monkeypatch.context() as patch:
            patch.setattr(Job, "draw_batch", drawn)
            patch.setattr(Learned, "batch", 1)
            status, text = run(command)
        assert status == 130 and "keeps 2 realizations" in text

    return interrupt
