"""A tiny run of the coverage study, and checks that its designs are what it says they are."""

import numpy as np
import pytest

from bench import bound_rules, small_samples
from bench import coverage_study as study


def test_a_tiny_study_shows_the_rule_of_thumb_failing(capsys):
    study.main(replications=100, rdrobust_replications=0, designs=["Hidden bend"])
    rows = [line for line in capsys.readouterr().out.splitlines() if "Hidden bend" in line]
    cells = rows[0].replace("*", "").split("|")[2:-1]
    true_bound, corrected, rule_of_thumb, conventional = (float(cell.split()[0]) for cell in cells)
    assert corrected >= true_bound > 85 > rule_of_thumb > 50 > conventional
    assert len(rows) == 3


def test_the_near_rule_is_shorter_and_misses_a_hook_more_often():
    rules = {name: bound_rules.METHODS[name] for name in ("Near", "Default")}
    smooth, hooked = (
        bound_rules.measure(name, bound_rules.TABLES[table][name], 100, rules)
        for table, name in [("Tuned on", "Pure noise"), ("Hooks", "Hidden bend")]
    )
    assert smooth[:, 0].min() > 88
    assert smooth[0, 1] < 0.8 * smooth[1, 1]
    assert hooked[0, 0] < 45 < hooked[1, 0]


def test_rescaling_gives_each_replication_its_own_bandwidth():
    sample = study.DESIGNS["KK linear"](100 * study.ROWS, 0)
    found = study.conventional(sample, study.ROWS)
    assert np.ptp(found.h) > 0.1
    for i, (y, x) in enumerate(study.one_by_one(sample, study.ROWS)):
        lines = []
        for side in (x < 0, x >= 0):
            kernel = np.maximum(1 - np.abs(x[side]) / found.h[i], 0)
            lines.append(np.polyfit(x[side], y[side], 1, w=np.sqrt(kernel)))
        error = lines[1][-1] - lines[0][-1] - sample.effect
        assert (found.lower[i] + found.upper[i]) / 2 == pytest.approx(error, abs=1e-9)


@pytest.mark.parametrize("design", study.DESIGNS)
def test_design_has_its_stated_bound_effect_and_variance(design):
    sample = study.DESIGNS[design](200_000, 0)
    x, first = np.unique(sample.x, return_index=True)
    curvatures, levels = [], []
    for side in (np.flatnonzero(x < 0)[::-1], np.flatnonzero(x >= 0)):
        kept = side[:: max(len(side) // 2000, 1)]
        at, mean = x[kept], sample.mean[first[kept]]
        slopes = np.diff(mean) / np.diff(at)
        curvatures.append(np.abs(2 * np.diff(slopes) / (at[2:] - at[:-2])).max())
        levels.append(np.polyfit(at[:3], mean[:3], 2)[-1])
    assert max(curvatures) == pytest.approx(sample.M, rel=0.01, abs=1e-6)
    assert levels[1] - levels[0] == pytest.approx(sample.effect, abs=1e-6)
    errors = (sample.y - sample.mean) / np.sqrt(sample.sigma2)
    assert errors.mean() == pytest.approx(0, abs=0.01)
    assert errors.std() == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_the_correction_restores_coverage_under_skew():
    (design,) = [d for d in small_samples.DESIGNED_ON if d.draw is small_samples.tripled]
    usual, corrected, one_sided, ratio = small_samples.measure(design, 500)
    assert usual < 0.925 < 0.945 < corrected
    assert one_sided > 0.92
    assert 1.1 < ratio < 1.5
