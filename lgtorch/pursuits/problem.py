"""What the pursuits share: their checked arguments, and their result."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from ..core.geometry import Boundary, apply, to_columns, to_rows
from ..core.layout import laid_out
from ..core.supports import pseudoinverses
from ..dictionaries import unit_atoms
from ..support.checks import as_dictionary, as_real, check_finite
from .omp import as_sparsity
from .oracle import project_in


@dataclass(frozen=True)
class Result:
    """An estimate ``signal``, ``(..., N)``, and its ``codes`` ``Γ``, ``(..., P, m)``.

    Attributes:
        signal: the estimate, ``(..., N)``.
        codes: ``Γ``, ``(..., P, m)``.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> result = lg.lpa(x, model.dictionary, 2)
        >>> result.signal.shape, result.support.shape
        (torch.Size([2, 60]), torch.Size([2, 60, 20]))
    """

    signal: Tensor
    codes: Tensor

    @property
    def support(self) -> Tensor:
        return self.codes != 0


class Problem:
    """Signals as ``rows``, ``(B, N)``, and normalised ``atoms``, in the working precision."""

    def __init__(
        self,
        y: Tensor,
        dictionary: Tensor,
        boundary: Boundary,
        patch: Sequence[int] | None = None,
        stride: int = 1,
        channels: int | None = None,
    ) -> None:
        self.y, self.dictionary = as_real(y, "y"), dictionary
        check_finite(self.y, "y")
        self.atoms, self.norms = unit_atoms(as_dictionary(dictionary, self.y))
        y, self.geometry = laid_out(self.y, len(dictionary), boundary, patch, stride, channels)
        self.rows = y.reshape(-1, y.shape[-1]).to(self.atoms.dtype)
        self.count = self.geometry.count(y.shape[-1])
        self.batch = tuple(y.shape[:-1])

    def sparsity(self, sparsity: int | Tensor) -> tuple[int, Tensor | None]:
        return as_sparsity(sparsity, self.atoms, (*self.batch, self.count))

    def finish(self, codes: Tensor, project: bool) -> Result:
        """``D_G Γ`` for ``(m, B, P)`` codes in ``atoms``; or ``y`` projected onto their support."""
        if project:
            support = to_rows(codes != 0, (len(self.rows),))
            signal = project_in(self.geometry, self.rows, self.dictionary, support)
            codes = self.fit(signal, pseudoinverses(self.atoms, self.dictionary, support))
        else:
            signal = self.geometry.average(apply(self.atoms, codes))
        codes = to_rows(codes, self.batch) / self.norms
        return Result(signal.reshape(self.y.shape).to(self.y.dtype), codes.to(self.y.dtype))

    def fit(self, rows: Tensor, inverses: Tensor) -> Tensor:
        """The least squares codes of each patch of ``rows``."""
        patches = to_rows(self.geometry.extract(rows), (len(rows),))
        return to_columns((inverses * patches[..., None, :]).sum(-1))
