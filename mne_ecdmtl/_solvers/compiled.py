"""How every kernel is compiled."""

import numba

# Reordered sums let loops vectorise; infinities keep their meaning. Without the GIL,
# threads run clusterings side by side.
kernel = numba.njit(
    cache=True,
    nogil=True,
    fastmath={"reassoc", "contract", "nsz", "arcp"},
    error_model="numpy",
)
