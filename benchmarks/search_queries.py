"""The queries that the search benchmarks share."""

import numpy as np


def noisy_entries(db, count, noise, seed=0):
    """Random entries plus Gaussian noise of ``noise`` times each part's peak, normalised again."""
    random = np.random.default_rng(seed)
    chosen = random.choice(np.flatnonzero(db["converged"].values), count)
    queries = db["fingerprint"].isel(entry=np.sort(chosen)).transpose("entry", "component").values
    queries = random.permutation(queries)
    for kind in np.unique(db["kind"]):
        columns = db["kind"].values == kind
        part = queries[:, columns]
        part += noise * np.abs(part).max(axis=1, keepdims=True) * random.normal(size=part.shape)
        queries[:, columns] = part / np.linalg.norm(part, axis=1, keepdims=True)
    return queries
