"""EDF files of planted VEMPs in filtered noise, written by a library that is not ours."""

import edfio
import numpy as np

from tests import emg_signals as emg

RATE_HZ, SWEEPS, EVERY = 1000, 100, 197


def write_edf(path, sizes_uv, offsets_uv=None):
    """`sizes_uv` is {label: {channel: the size of its response}}."""
    names = dict.fromkeys(name for sizes in sizes_uv.values() for name in sizes)
    count = (len(sizes_uv) * SWEEPS * EVERY // RATE_HZ + 3) * RATE_HZ
    noise = emg.filtered_noise()
    signals = {
        name: noise[n * count : (n + 1) * count].astype(float) for n, name in enumerate(names)
    }
    marks, wave = [], emg.vemp_wave(np.arange(80.0), 1)
    for number, label in enumerate(np.repeat(list(sizes_uv), SWEEPS)):
        onset = RATE_HZ + number * EVERY
        marks.append(edfio.EdfAnnotation(onset / RATE_HZ, None, str(label)))
        for name, size_uv in sizes_uv[label].items():
            signals[name][onset : onset + 80] += size_uv * wave
    for name, added_uv in (offsets_uv or {}).items():
        signals[name] += added_uv(count)
    edfio.Edf(
        [
            edfio.EdfSignal(uv, RATE_HZ, label=n, physical_dimension="uV")
            for n, uv in signals.items()
        ],
        annotations=marks,
    ).write(path)
    return path
