"""From each person's chances to the group's corrected p-values."""

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ..adaptive.findings import Findings, Found
from ..adaptive.geometry import Geometry
from ..adaptive.maps import Maps, make_maps
from ..adaptive.placement import Tolerance
from ..parallel import one_blas_thread
from .conjunction import response_log_p
from .search import Search, Shared
from .sites import Chances, Sites

# Half of the ranking's range lies within this log evidence of 0.
_RANKING_SCALE = 10.0


def infer_group(
    sites: Sites,
    geometry: Geometry,
    chances: Sequence[Chances],
    window_log_p: Array,
    min_people: int,
    tolerance: Tolerance,
) -> tuple[Maps, list[list[Shared]]]:
    """Return the maps, and the sources of each window that ``min_people`` share.

    ``window_log_p`` is (n_people, n_windows), and not corrected over the windows.
    """
    before = np.array([each.before for each in chances])
    search = Search(sites, geometry, before, min_people, tolerance)
    windows, shared = [], []
    with one_blas_thread():
        for index, log_p in enumerate(window_log_p.T):
            found, scan = search.run(np.array([x.after[index] for x in chances]))
            sources = [Found(x.log_p, x.placement, x.weights, np.eye(0)) for x in found]
            ranking = 0.5 + np.arctan(scan / _RANKING_SCALE) / np.pi
            widespread = response_log_p(log_p, min_people)
            windows.append(Findings(sources, widespread, ranking))
            shared.append(found)
    return make_maps(windows, geometry), shared
