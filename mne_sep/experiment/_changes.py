"""How the waveforms of conditions may differ, and the weights that follow from it. Arrays only.

To allow for any change of shape costs power, and most conditions differ in little but the size of
a wave. So there are two models, a slight change of shape and a great one, and the conditions'
averages choose between them. A change is a sum of waves, given as rows, with random sizes of SD 1.
"""

import numpy as np

#: A wave whose size is free has so many times the response's range as its SD.
FREE = 10.0


def best_weights(noise: np.ndarray, changes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Give the weights with the least expected error, where each change adds one of ``values``."""
    return np.linalg.solve(noise + changes.T @ changes, values @ changes)


def is_slight(
    waves: np.ndarray, shares: np.ndarray, noise: np.ndarray, slight: np.ndarray, great: np.ndarray
) -> bool:
    """Tell whether the ``slight`` changes make the conditions' averages likelier than the great.

    ``noise`` is the covariance of the pooled average, and ``shares`` are each condition's precision
    as a share of that one's. Both models leave the wave's own size free, so the answer hardly
    depends on the effect that will be tested.
    """
    departures = np.sqrt(shares)[:, None] * (waves - np.average(waves, axis=0, weights=shares))

    def deviance(changes: np.ndarray) -> float:
        covariance = noise + changes.T @ changes
        misfit = np.sum(departures.T * np.linalg.solve(covariance, departures.T))
        return float(misfit + (len(waves) - 1) * np.linalg.slogdet(covariance)[1])

    return deviance(slight) <= deviance(great)
