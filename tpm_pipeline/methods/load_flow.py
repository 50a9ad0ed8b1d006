"""The lossless DC load flow of one grid topology, factorised once."""

import numpy as np

from tpm_pipeline.contracts.errors import TpmError


class ReactancesCancel(TpmError):
    """A grid has no load flow. A result that a month can do without is skipped for this."""


class LoadFlow:
    """Buses are numbered from 0. Each island's first bus takes up whatever its injections do not balance."""

    def __init__(self, from_bus: np.ndarray, to_bus: np.ndarray, susceptance: np.ndarray, buses: int) -> None:
        from scipy import sparse  # slow to import, and many runs need no load flow
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        count, live = len(from_bus), susceptance != 0
        ends = (np.tile(np.arange(count), 2), np.concatenate([from_bus, to_bus]))
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), ends), shape=(count, buses))
        links = sparse.coo_array((np.ones(live.sum()), (from_bus[live], to_bus[live])), shape=(buses, buses))
        self.island: np.ndarray = connected_components(links, directed=False)[1]
        self._free = np.setdiff1d(np.arange(buses), np.unique(self.island, return_index=True)[1])
        self._weighted = (sparse.diags_array(susceptance) @ incidence).tocsr()[:, self._free]
        try:
            self._factors = splu((incidence[:, self._free].T @ self._weighted).tocsc())
        except RuntimeError:
            raise ReactancesCancel(
                "The branches' reactances cancel out, so there is no load flow. Correct them."
            ) from None

    def flows(self, injections: np.ndarray) -> np.ndarray:
        """MW by branch, from MW by bus; a column for each pattern of injections."""
        return self._weighted @ self._factors.solve(injections[self._free])

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        """How a weighted sum of branch flows responds to 1 MW at each bus; a column for each set of weights."""
        result = np.zeros((len(self.island), *weights.shape[1:]))
        result[self._free] = self._factors.solve(self._weighted.T @ weights)
        return result
