"""A live signal: the longer a result may wait, the cleaner it is."""

import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.figure import Figure

import lgtorch as lg

clean = np.fromfile(get_sample_data("membrane.dat", asfileobj=False), np.float32)[1000:3000]
noisy = clean + np.random.default_rng(0).normal(0, 0.04, len(clean))

delays, errors = [0, 4, 8, 16, 32, 64, 128], []
for delay in delays:
    stream = lg.Stream(delay=delay)
    results = [stream.push(part) for part in np.split(noisy, 20)]
    errors.append(np.mean((np.concatenate([*results, stream.flush()]) - clean) ** 2))
before, after = np.mean((noisy - clean) ** 2), errors[3]
whole = np.mean((lg.denoise(noisy) - clean) ** 2)

figure = Figure((6, 3.2), layout="constrained")
axes = figure.subplots()
axes.plot(delays, errors / before, "o-", label="lg.Stream")
axes.axhline(whole / before, color="grey", linestyle="--", label="lg.denoise, of the whole signal")
axes.set(xlabel="delay, in samples", ylabel="squared error over the input's", ylim=0)
axes.legend()
figure.savefig("live.png", dpi=80)
