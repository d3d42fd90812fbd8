"""Checking what was taken for noise."""

import numpy as np

from .prediction import LONGEST_GAP


class ResidualCheck:
    """Sums up what was removed from each signal, in units of σ, to see if it was white noise."""

    LAGS = 6

    def __init__(self, signals: int) -> None:
        self.products = np.zeros((signals, 1 + self.LAGS))
        self.counts = np.zeros(signals)
        self.long_gap = np.zeros(signals, bool)

    def add(self, rows: slice, residual: np.ndarray) -> None:
        """``residual`` is NaN in gaps."""
        observed = ~np.isnan(residual)
        self.counts[rows] += np.count_nonzero(observed, axis=1)
        if not observed.all():
            seen = np.pad(observed.cumsum(1), ((0, 0), (1, 0)))
            self.long_gap[rows] |= (seen[:, LONGEST_GAP + 1 :] == seen[:, : -LONGEST_GAP - 1]).any(
                1
            )
        residual = np.nan_to_num(residual)
        for lag in range(min(1 + self.LAGS, residual.shape[1])):
            earlier = residual[:, : residual.shape[1] - lag]
            self.products[rows, lag] += np.einsum("ij,ij->i", earlier, residual[:, lag:])

    def doubt(self, row: int) -> str | None:
        """Why the result of signal ``row`` should be looked at, if there is a reason."""
        power, count = self.products[row, 0], self.counts[row]
        if self.long_gap[row]:
            return (
                f"a gap is over {LONGEST_GAP} samples long, and what fills it is little but a line"
            )
        if count < 64 or power < 1e-6 * count:
            return None
        if power > 4 * count:
            return (
                f"the residual is {(power / count) ** 0.5:.3g} times σ, so it is not just white "
                "noise: the model does not suit this signal"
            )
        correlation = max(self.products[row, 1:] / power, key=abs)
        if abs(correlation) > 0.35 + 2 / count**0.5:
            return (
                f"the residual is far from white (autocorrelation {correlation:.2f}), and the "
                "model assumes white noise: the noise may be filtered or absent, or σ wrong"
            )
        return None
