"""
Plain arrays
============

:class:`~mne_ecdmtl.ECDMTLasso` tests the features of any linear model ``Y = X B + E``
whose neighbouring features are correlated, with no MNE objects involved.
"""

# %%
# Here 1,000 features lie on a line, and two runs of them act on 5 outputs. There are
# only 150 observations.

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage, sparse

from mne_ecdmtl import ECDMTLasso

rng = np.random.default_rng(0)
n_rows, n_features, n_outputs = 150, 1000, 5

X = ndimage.gaussian_filter1d(rng.standard_normal((n_rows, n_features)), sigma=3)
B = np.zeros((n_features, n_outputs))
B[200:210], B[700:710] = 0.3, 0.2 * np.linspace(-2, 2, n_outputs)
Y = X @ B + rng.standard_normal((n_rows, n_outputs))

# %%
# The adjacency says which features may share a cluster. Rows must be independent and
# alike, so whiten them first if they are not. Nothing is centred.

adjacency = sparse.eye_array(n_features, k=1)
model = ECDMTLasso(adjacency, n_clusters=200).fit(X, Y)
print("Detected:", np.flatnonzero(model.pvalues_ <= 0.05))

# %%
# As on the cortex, a detection says that an active feature is near, not that this very
# one is active.

figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
band = {"transform": ax.get_xaxis_transform(), "color": "#b7e4c7", "label": "Active"}
ax.fill_between(np.arange(n_features), 0, 1, where=B.any(axis=1), **band)
ax.plot(model.neg_log10_, color="#a50f15", label="Adaptive test")
ax.axhline(-np.log10(0.05), color="k", linestyle="--", linewidth=1, label="p = 0.05")
ax.set(xlabel="Feature", ylabel=r"$-\log_{10}$ corrected p")
ax.legend(loc="upper center")
plt.show()
