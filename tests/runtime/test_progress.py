"""What ``verbose=1`` shows in a terminal and in a log."""

import re
import sys
from types import SimpleNamespace

import pytest
from oracles import blobs

from skpmedian import PMedianClustering
from skpmedian._runtime import progress
from skpmedian._runtime.progress import Phase

X = blobs(3000)


@pytest.fixture(params=["terminal", "log"])
def shown(request, capsys, monkeypatch):
    """A function that returns the frames or lines so far."""
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: request.param == "terminal")
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)

    def frames():
        text = capsys.readouterr().err
        assert ("\r" in text) == (request.param == "terminal")
        parts = (part.strip() for part in re.split("[\r\n]", text))
        return [part for part in parts if part and "compiling" not in part]

    return frames


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(perf_counter=lambda: now.seconds))
    return now


def costs(frames):
    return [float(found[1]) for frame in frames if (found := re.search(r"cost ([\d.e+]+)", frame))]


def test_silent_unless_asked_for(capsys):
    PMedianClustering(3).fit(X)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("limits", [{}, {"imbalance": 0}])
def test_the_best_cost_shows_at_once_and_no_gap_before_a_bound(shown, limits):
    model = PMedianClustering(5, verbose=1, random_state=0, **limits).fit(X)
    frames = shown()
    phases = [frame.split("  ")[0] for frame in frames]
    assert {Phase.STARTING, Phase.RAISING, Phase.IMPROVING, Phase.PROVING, "done"} <= set(phases)
    assert costs(frames) == sorted(costs(frames), reverse=True)
    assert costs(frames)[-1] == pytest.approx(model.inertia_, rel=1e-6)
    assert f"gap {model.gap_:.3%}" in frames[-1]
    # The aggregate's own passes are not the fit's, and its medoids count as soon as it ends.
    priced = phases.index(Phase.PROVING)
    assert not any("gap" in frame or "bound" in frame for frame in frames[: priced + 1])
    assert costs(frames[: phases.index(Phase.RAISING) + 1])[-1] < costs(frames)[0]


def test_a_method_without_a_bound_shows_no_gap(shown):
    PMedianClustering(5, method="pam", verbose=1).fit(X)
    assert re.fullmatch(r"done +\d\d:\d\d, cost [\d.]+", shown()[-1])


def run_pass(clock, seconds):
    display = progress.display()
    display.phase(Phase.PROVING)
    for done, spent in enumerate(seconds, 1):
        clock.seconds += spent
        display.advance(done / len(seconds))
    display.close()


def test_a_long_pass_says_how_much_is_left(shown, clock):
    run_pass(clock, [1.0] * 100)
    assert "00:05, 01:35 left" in next(frame for frame in shown() if "left" in frame)


@pytest.mark.parametrize("seconds", [[1.5] + [0.01] * 99, [60] + [0.02] * 99])
def test_a_slow_start_foretells_nothing(shown, clock, seconds):
    run_pass(clock, seconds)
    assert not any("left" in frame for frame in shown())


def test_an_hour_takes_a_few_lines_of_a_log(clock, capsys):
    display = progress.LogLines()
    for step in range(36_000):
        clock.seconds += 0.1
        display.phase((Phase.RAISING, Phase.IMPROVING, Phase.PROVING)[step % 3])
    display.close()
    lines = capsys.readouterr().err.splitlines()
    assert 10 < len(lines) < 20
    assert lines[-1].split()[0] == "stopped"


def test_a_failed_fit_does_not_claim_to_be_done(shown):
    with pytest.raises(ValueError, match="n_clusters"):
        PMedianClustering(201, verbose=1).fit(X[:200])
    assert shown()[-1].startswith("stopped")
