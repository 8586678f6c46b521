"""`info["final_obs"]` for observations that have several parts."""

from typing import Any

import numpy as np


class FinalParts(dict[str | int, Any]):
    """Stacked arrays by name. A row's number gives that row's observation, as in Gymnasium's vector environments."""

    def __missing__(self, key: str | int) -> Any:
        if isinstance(key, int | np.integer):
            return {name: part[key] for name, part in self.items()}
        if (
            isinstance(key, str) and key[:1] == "_" and key[1:] in self
        ):  # Gymnasium 1.1 wants a mask for each part.
            return np.ones(len(self[key[1:]]), bool)
        raise KeyError(key)
