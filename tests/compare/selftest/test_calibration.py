from dataclasses import replace

import pytest

from qbdlab.compare import Settings, calibrate, calibrate_hostile
from qbdlab.compare.estimation.audits import Audits
from qbdlab.compare.estimation.intervals import Estimates
from qbdlab.compare.selftest import calibration
from qbdlab.compare.selftest.hostile.families import FAMILIES, hostile_model
from qbdlab.compare.selftest.hostile.trials import Trial, tallied, trial
from qbdlab.scenarios import InputError, load

QUICK = load(calibration.MODELS / "markings.toml").replace(atol=0.2, rtol=0.5)


def narrowed(monkeypatch, factor):
    honest = Estimates.bounds

    def bounds(self, alpha):
        return tuple(self.value + factor * (end - self.value) for end in honest(self, alpha))

    monkeypatch.setattr(Estimates, "bounds", bounds)


def test_the_built_in_models_pass_and_have_every_released_kind_of_measure():
    result = calibrate(seeds=1, jobs=1)
    assert (result.false_disagree, result.false_agree, result.inconclusive) == (0, 0, 0)
    assert len({one.kind for one in result.coverage}) >= 10


def test_intervals_cover_over_enough_seeds_to_show_it():
    result = calibrate(QUICK, seeds=100, jobs=1, plain=True)
    assert result.passed
    assert min(one.low for one in result.coverage) > 0.83


def test_the_calibration_fails_intervals_that_are_too_narrow(monkeypatch):
    narrowed(monkeypatch, 0.3)
    result = calibrate(QUICK, seeds=30, jobs=1, plain=True)
    assert not result.passed
    assert result.false_disagree > 0
    assert min(one.high for one in result.coverage) < 0.95


@pytest.mark.parametrize("family", FAMILIES)
def test_a_hostile_model_depends_on_its_seed_and_number_alone(family):
    hashes = [hostile_model(family, *one).scenario.content_hash() for one in [(0, 0), (0, 0), (1, 0), (0, 1)]]
    assert hashes[0] == hashes[1]
    assert len(set(hashes)) == 3


def test_a_few_hostile_models_get_true_verdicts():
    found = calibrate_hostile("rare-phase", "near-decomposable", "stiff", models=4, jobs=1, rtol=0.05)
    assert found.passed
    assert (found.total.models, found.total.decided) == (12, 1)
    assert found.total.misleading >= 4


def test_without_the_audit_the_hostile_calibration_finds_false_verdicts(monkeypatch):
    monkeypatch.setattr(Audits, "effects", lambda *_: (0.0, 0.0))
    asked = (number for number in range(30) if hostile_model("plateau", number, 0).question == "mean")
    trials = [trial("plateau", next(asked), Settings(plain=True, budget=10**7)) for _ in range(4)]
    assert any(one.false_agree and one.verdict == "disagree" for one in trials)
    assert not tallied(trials).passed


def test_coverage_counts_only_decided_trials():
    good = Trial("trap", 0, "mean", "plain", "agree", True, True, False, False, 1)
    trials = [good] * 30 + [replace(good, covered=False)] * 10 + [replace(good, verdict="inconclusive")] * 160
    found = tallied(trials)
    assert (found.total.coverage, found.total.decided) == (0.75, 0.2)
    assert not found.passed


def test_an_unknown_family_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match=r"no hostile family 'plato'.*plateau"):
        calibrate_hostile("plato")
