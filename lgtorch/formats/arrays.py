"""Files of named arrays that are read whole, as NPZ and MAT are."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..support.samples import Samples
from .layout import image_doubts
from .output import Contents, Output
from .recording import Options, Recording, as_stored, check_size, finer_dtype, listed
from .variables import Variables, is_real


@dataclass
class Arrays:
    """``save(changed, output)`` writes the file with new values in some of its arrays."""

    path: Path
    values: dict[str, Any]
    save: Callable[[dict[str, np.ndarray], Output], None]
    contents: Callable[[Path], Contents]

    def recording(self, options: Options, most_columns: float, nested: bool = False) -> Recording:
        sizes = (one.size for one in self.values.values() if is_real(one))
        check_size(4 * sum(sizes), "NPZ and MAT")  # as floats
        found = Variables(self.values, options, most_columns, nested)
        if options.axis is None:
            found.warnings += image_doubts(taken_from(found), most_columns == math.inf)

        def write(results: list[Samples], output: Output) -> list[str]:
            changed, retyped = found.results(results), []
            for name, new in changed.items():
                if finer_dtype(old := self.values[name]).kind != "f":
                    changed[name] = as_stored(new, old)[0]
                elif old.dtype.kind != "f":
                    retyped.append(name)
            self.save(changed, output)
            note = f"now floating point, to hold the finer values: {listed(retyped)}"
            return [note] * bool(retyped)

        return Recording(
            self.path, found.parts, write, found.notes, found.warnings, contents=self.contents
        )


def taken_from(found: Variables) -> dict[str, np.ndarray]:
    """The arrays in which there are signals."""
    names = (re.sub(r"\[\d+]$", "", name) for part in found.parts for name in part.names)
    return {name: found.values[name] for name in names if is_real(found.values.get(name))}
