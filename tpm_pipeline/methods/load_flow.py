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

        branches = len(from_bus)
        # A row for each branch, with 1 at its from bus and -1 at its to bus.
        cells = (np.tile(np.arange(branches), 2), np.concatenate([from_bus, to_bus]))
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], branches), cells), shape=(branches, buses))

        conducts = susceptance != 0
        links = sparse.coo_array(
            (np.ones(conducts.sum()), (from_bus[conducts], to_bus[conducts])), shape=(buses, buses)
        )
        self.island: np.ndarray = connected_components(links, directed=False)[1]

        # A reference bus has a voltage angle of zero, so only the others' angles are solved for.
        reference_buses = np.unique(self.island, return_index=True)[1]
        self._solved_buses = np.setdiff1d(np.arange(buses), reference_buses)
        self._flow_per_angle = (sparse.diags_array(susceptance) @ incidence).tocsr()[:, self._solved_buses]
        try:
            self._factors = splu((incidence[:, self._solved_buses].T @ self._flow_per_angle).tocsc())
        except RuntimeError:
            raise ReactancesCancel(
                "The branches' reactances cancel out, so there is no load flow. Correct them."
            ) from None

    def flows(self, injections: np.ndarray) -> np.ndarray:
        """MW by branch, from MW by bus; a column for each pattern of injections."""
        return self._flow_per_angle @ self._factors.solve(injections[self._solved_buses])

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        """How a weighted sum of branch flows responds to 1 MW at each bus; a column for each set of weights."""
        result = np.zeros((len(self.island), *weights.shape[1:]))
        result[self._solved_buses] = self._factors.solve(self._flow_per_angle.T @ weights)
        return result
