"""`info["final_obs"]` for observations that have several parts."""

from typing import Any

import numpy as np


class FinalParts(dict[str | int, Any]):
    """Stacked arrays by name. A row's number gives that row's observation, as in Gymnasium's vector environments."""

    def __missing__(self, row: Any) -> Any:
        if not isinstance(row, int | np.integer):
            raise KeyError(row)
        return {name: part[row] for name, part in self.items()}
