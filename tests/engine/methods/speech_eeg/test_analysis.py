import numpy as np
import pytest

from otolab.engine.methods.speech_eeg.analysis import analyse
from otolab.engine.methods.speech_eeg.components import Analysis, Kind
from otolab.engine.methods.speech_eeg.simulated_sources import Fields
from otolab.storage.json import jsonable
from tests.commands import otolab
from tests.speech_eeg import assignments, likeness, recovery, speaker, spoken_block

HAND_MOVEMENT = {
    "epoch_ms": "-2000,4000",
    "baseline_ms": "-1500,-200",
    "active_ms": "500,3500",
    "reject_uv": 500,
}


def qc(path, *more):
    outcome = otolab("qc", path, "--protocol", "speech-eeg", "--json", *more)
    assert outcome.code == 0, outcome.err
    return outcome.json


@pytest.mark.trial
def test_real_right_mu_is_suppressed_by_the_left_hand(shared_data):
    found = qc(shared_data / "eeg/S001R03.edf", *assignments(HAND_MOVEMENT))
    assert "runs" not in found
    assert len(found["components"]) == 63
    assert {"average_reference", "few_sweeps"} <= {w["code"] for w in found["warnings"]}
    right = [c for c in found["components"] if c["kind"] == "mu_right"]
    # Two minutes do not fix 63 components, so their details depend on the machine's rounding.
    mu = min(right, key=lambda c: c["erd_db"]["T1"]["alpha"])
    left_hand, right_hand = (mu["erd_db"][label]["alpha"] for label in ("T1", "T2"))
    print(f"RV {mu['residual_variance']:.3f}; left {left_hand:.1f}, right {right_hand:.1f} dB")
    assert -7 < left_hand < -4
    assert right_hand - left_hand > 2
    assert max(mu["map"], key=mu["map"].get) in ("FC2", "FC4", "C2", "C4", "CP2", "CP4", "P2", "P4")
    assert sum(mu["map"].values()) == pytest.approx(0, abs=1e-3)


@pytest.mark.trial
def test_real_mu_that_is_all_beta_is_found_by_its_fall(shared_data):
    found = qc(shared_data / "eeg/S004R03.edf", *assignments(HAND_MOVEMENT))
    left = [c for c in found["components"] if c["kind"] == "mu_left" and c["by_suppression"]]
    assert min(c["erd_db"]["T2"]["beta"] for c in left) < -3
    assert "mu_without_alpha_peak" in {w["code"] for w in found["warnings"]}
    for site in ("C3", "C4"):
        assert found["electrode_suppression"][site]["erd_db"]["T1"]["beta"] < -2


@pytest.mark.trial
def test_eeglabs_sample_has_mu_on_both_sides_and_blinks(shared_data, tmp_path):
    found = qc(shared_data / "eeg/eeglab_data.set", "--plot", tmp_path / "mu.png")
    assert {c["kind"] for c in found["components"]} == {"mu_left", "mu_right", "eye", "other"}
    for component in found["components"]:
        if max(component["map"], key=component["map"].get).startswith(("O", "PO")):
            assert not component["kind"].startswith("mu")
    assert (tmp_path / "mu.png").stat().st_size > 10_000


@pytest.mark.trial
def test_what_was_planted_in_68_channels_is_recovered():
    protocol, physiology = speaker({"rate_hz": 100, "ica_tolerance": 3e-3})
    clock = [0]
    blocks = [spoken_block(protocol, physiology, t, 50, clock=clock) for t in ("solo", "choral")]
    analysis = analyse(blocks, protocol.analysis)
    assert (len(analysis.components), analysis.warnings) == (66, ())
    for found in recovery(analysis, protocol.channels).values():
        assert found["called_mu"]
        assert found["correlation"] > 0.95
        assert found["distance_mm"] < 15
        assert found["worst_error_db"] < 1
    for field in Fields(protocol.channels).occipital():
        likenesses = likeness(analysis, protocol.channels, field)
        assert max(likenesses) > 0.95
        assert analysis.components[np.argmax(likenesses)].kind is Kind.OTHER
    assert [len(analysis.of_kind(kind)) for kind in list(Kind)[:3]] == [1, 1, 1]
    again = Analysis.from_bytes(analysis.to_bytes())
    assert again.identity == analysis.identity
    assert jsonable(again)["components"][-1]["map"] == jsonable(analysis)["components"][-1]["map"]
