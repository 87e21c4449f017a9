"""The cVEMP studies on averages that the simulator did not make, and that hold less than ours."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from otolab.api.imports import import_files
from otolab.api.studies import study
from otolab.engine.studies import report
from tests.commands import otolab

SIZES_DB = np.array([40, 42, 39, 41, 33, 31, 34, 30])


def imported(folder, start_ms, levels_db):
    rows = [f"P{i},{'FM'[i % 2]},199{i}-02-13,{['Control', 'Stutter'][i // 4]}" for i in range(8)]
    (folder / "people.csv").write_text("\n".join(["code,sex,birth_date,group", *rows]))
    db, rng, time_ms = folder / "lab.db", np.random.default_rng(0), np.arange(start_ms, 80, 1 / 3)
    assert otolab("participants", "import", folder / "people.csv", "--db", db).code == 0
    for person, size_db in enumerate(SIZES_DB):
        shape = np.exp(-(((time_ms - 14) / 2.5) ** 2)) - np.exp(-(((time_ms - 24) / 2.5) ** 2))
        for level_db in levels_db:
            uv = shape / 2 * 10 ** ((size_db + 2 * ((level_db or 40) - 40)) / 20)
            uv += rng.normal(0, 0.01, uv.size) + np.where(time_ms < 0, np.sin(time_ms), 0)
            path = folder / f"{person}-{level_db}.csv"
            pd.DataFrame({"time (ms)": time_ms, "EMG (uV)": uv}).to_csv(path, index=False)
            settings = {"level_db": level_db} if level_db else {}
            import_files(path, participant=f"P{person}", protocol="cvemp", settings=settings, db=db)
    return study("cvemp-stuttering", folder / "out", db=db, jobs=1)


@pytest.mark.trial
def test_one_average_each_with_no_level_and_no_baseline_gives_a_t_test(tmp_path):
    result = imported(tmp_path, 0, [None])
    expected = stats.ttest_ind(SIZES_DB[4:], SIZES_DB[:4])
    assert result.effect.ci == pytest.approx(tuple(expected.confidence_interval()), abs=0.02)
    assert result.effect.p_satterthwaite == pytest.approx(expected.pvalue, rel=0.02)
    assert {"no_levels", "no_baseline", "one_run"} <= {notice.code for notice in result.warnings}
    assert (result.simulated, result.details["published"]) == (False, None)
    assert not (tmp_path / "out" / "growth.png").exists()


def test_averages_at_two_levels_give_the_growth_too(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_picture", lambda *_: {"png": b"\x89PNG"})
    result = imported(tmp_path, -20, [40, 36])
    assert result.effect.estimate == pytest.approx(-8.5, abs=0.05)
    assert result.details["published"].estimate == pytest.approx(-8.5, abs=0.1)
    assert result.details["model"].fixed["level_db"].estimate == pytest.approx(2, abs=0.01)
