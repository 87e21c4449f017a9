import re

import numpy as np
import pytest

from otolab.engine.methods.speech_eeg.analysis import analyse
from otolab.engine.methods.speech_eeg.components import MU, Analysis, Kind, Review
from otolab.engine.methods.speech_eeg.options import AnalysisOptions
from otolab.engine.methods.speech_eeg.panels import analysis_panels
from otolab.engine.methods.speech_eeg.suppression import falling_rhythm
from otolab.storage.json import jsonable
from tests.eeg_without_mu import noise_recording, pink
from tests.speech_eeg import speaker, spoken_block

OPTIONS = AnalysisOptions(ica_tolerance=1e-3)
TIMES_S = np.arange(7 * 256) / 256 - 4
ACTIVE = (TIMES_S > 0) & (TIMES_S < 2)


def analysed(**traits):
    protocol, physiology = speaker(**traits)
    return analyse([spoken_block(protocol, physiology, "solo", 40)], protocol.analysis)


@pytest.mark.parametrize("hz", [9, 12, 14, 17, 23])
def test_a_rhythm_counts_anywhere_from_alpha_to_beta_but_only_if_it_falls(hz):
    rng = np.random.default_rng(hz)
    noise = pink(rng, (20, len(TIMES_S)))
    rhythm = 0.7 * np.sin(2 * np.pi * (hz * TIMES_S + rng.random((20, 1))))
    found = falling_rhythm([noise + rhythm * np.where(ACTIVE, 0.2, 1)], OPTIONS)
    assert found.peak_hz == pytest.approx(hz, abs=0.5)
    assert falling_rhythm([noise + rhythm], OPTIONS) is None
    assert falling_rhythm([noise + rhythm * np.where(ACTIVE, 2, 1)], OPTIONS) is None
    assert falling_rhythm([(noise + rhythm) * np.where(ACTIVE, 0.5, 1)], OPTIONS) is None


@pytest.mark.trial
@pytest.mark.parametrize("baseline_ms", [(-4000, -3000), (-4000, -100), (-300, 0)])
def test_noise_has_a_falling_rhythm_in_under_one_per_cent(baseline_ms):
    rng, options = np.random.default_rng(0), AnalysisOptions(baseline_ms=baseline_ms)
    found = [falling_rhythm(list(pink(rng, (2, 7, len(TIMES_S)))), options) for _ in range(300)]
    assert sum(map(bool, found)) <= 3


@pytest.mark.trial
@pytest.mark.parametrize("seed", [0, 1])
def test_no_mu_is_invented_in_dipolar_noise(seed):
    analysis = analyse([noise_recording(seed)], OPTIONS)
    assert analysis.missing == list(MU)
    nearest = [c for side in MU for c in analysis.candidates(side)[:1]]
    assert min(c.residual_variance for c in nearest) < 0.2
    assert all("no alpha peak" in c.reason for c in nearest)


def test_a_speaker_whose_rhythm_is_all_beta_has_mu_with_a_warning():
    analysis = analysed(mu_alpha_share=0)
    assert [c.by_suppression for side in MU for c in analysis.of_kind(side)] == [True, True]
    assert [doubt.code for doubt in analysis.mu_doubts] == ["mu_without_alpha_peak"]


def test_a_speaker_with_no_clear_mu_gets_candidates_and_the_electrodes():
    analysis = Analysis.from_bytes(analysed(mu_spread=1).to_bytes())
    assert analysis.missing == list(MU)
    found = jsonable(analysis)
    for side, site in (("mu_left", "C3"), ("mu_right", "C4")):
        assert re.search("no one dipole fits it|too far", found["mu_candidates"][side][0]["reason"])
        assert found["electrode_suppression"][site]["erd_db"]["solo"]["beta"] < -1
    titles = [panel.title for panel in analysis_panels(analysis)]
    assert "not of a mu component" in titles[0]
    assert "not counted as mu" in titles[1]

    nearest = analysis.candidates(Kind.MU_LEFT)[0]
    accepted = analysis.reviewed({nearest.number: Review(Kind.MU_LEFT, "AB", "", "clear patch")})
    assert accepted.candidates(Kind.MU_LEFT) == []
    assert "No right mu" in accepted.warnings[-1].text
