"""Error bars, unsorted times, complex signals and derivatives in the picture."""

import numpy as np
import pytest
import torch

from lgtorch import plots

from .helpers import close, wave

X, Y = np.arange(100.0), wave(100, 0.1)


def test_unsorted_samples_are_drawn_in_order_with_their_bars():
    order, errors = np.random.default_rng(0).permutation(100), np.r_[np.nan, X[1:] / 100]
    top = plots.denoising(Y[order], Y[order] / 2, x=X[order], errors=errors[order]).axes[0]
    close(top.lines[1].get_xydata(), np.c_[X, Y / 2])
    close(np.array(top.collections[0].get_segments())[..., 1], np.c_[Y - errors, Y + errors][1:])
    with pytest.raises(ValueError, match="errors must be shaped like noisy"):
        plots.denoising(Y, Y, errors=errors[1:])


def test_a_sweep_stays_a_loop():
    close(plots.denoising(Y, Y, x=abs(X - 50)).axes[0].lines[0].get_xdata(), abs(X - 50))


def test_a_complex_signal_is_drawn_as_its_parts():
    z = torch.from_numpy(Y + 1j * X)
    real, _, imaginary, _ = plots.denoising(z, z, names=["fid"]).axes
    close([real.lines[0].get_ydata(), imaginary.lines[0].get_ydata()], [Y, X])
    assert imaginary.get_title("left") == "fid, imaginary part"


def test_a_derivative_has_axes_of_its_own():
    top, bottom = plots.denoising(Y, X, derivative=2).axes
    close([line.get_ydata() for line in [*top.lines, *bottom.lines]], [Y, X])
    assert bottom.get_ylabel() == "second derivative"
