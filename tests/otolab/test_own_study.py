"""The tutorial docs/own-study.md, as it is written."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.commands import otolab
from tests.edf_files import write_edf
from tests.needs import ROOT

PAGE = (ROOT / "docs" / "own-study.md").read_text(encoding="utf-8")
COMMANDS = [shlex.split(line)[1:] for line in re.findall(r"^otolab .*", PAGE, re.MULTILINE)]
TABLES = dict(zip(("register", "manifest"), re.findall(r"\n\n```\n(.*)\n", PAGE), strict=True))


def follow(commands):
    (study,) = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    assert len(study.splitlines()) <= 10
    Path("study.toml").write_text(study)
    for words in commands:
        done = otolab(*words)
        assert done.code == 0, done.err
    return json.loads(Path("results/summary.json").read_text())


@pytest.mark.trial
def test_a_planted_effect_is_found_once_the_covariate_is_allowed_for(tmp_path, monkeypatch):
    """Patients have 3 dB less, but are heavier, and each unit of BMI adds 0.5 dB."""
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    rng = np.random.default_rng(3)
    rows = {name: [headings] for name, headings in TABLES.items()}
    for number in range(16):
        code, ill = f"P{number:02}", number % 2
        bmi = round(rng.normal(22 + 5 * ill, 3), 1)
        size_uv = 170 * 10 ** ((-3 * ill + 0.5 * (bmi - 22) + rng.normal(0, 0.3)) / 20)
        write_edf(Path(f"data/{code}.edf"), {"click": {"EMG": size_uv}})
        rows["register"].append(f"{code},F,1980-01-01,{('healthy', 'patient')[ill]},{bmi}")
        rows["manifest"].append(f"data/{code}.edf,{code}")
    for name, lines in rows.items():
        Path(f"{name}.csv").write_text("\n".join(lines))

    summary = follow(COMMANDS[1:])
    table = pd.DataFrame(otolab("results", "--db", "study.db", "--json").json)
    table["bmi"] = table["bmi"].astype(float)
    fitted = smf.ols("np.log(corrected_amplitude) ~ group + bmi", table).fit()
    assert summary["effect"]["estimate"] == pytest.approx(fitted.params["group[T.patient]"])
    low, high = summary["effect"]["ci"]
    assert low < np.log(10 ** (-3 / 20)) < high < 0
    assert not summary["simulated"]
    assert "bmi" in Path("results/report.html").read_text(encoding="utf-8")


@pytest.mark.trial
def test_it_can_be_followed_with_no_recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = follow(COMMANDS)
    assert summary["simulated"]
    assert summary["effect"]["ci"][1] < 0
    assert "exists already" in otolab(*COMMANDS[0]).err
