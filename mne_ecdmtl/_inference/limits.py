"""The sizes that the method accepts, refused before any memory is spent."""

import os

MIN_RANK = 10
MAX_SOURCES = 500_000
MAX_CLUSTERS = 50_000
MAX_CLUSTERINGS = 10_000
MAX_NODEWISE_COLUMNS = 25_000
MAX_WINDOWS = 5_000


def check_rank(n_rows: int) -> None:
    """Refuse data with too few rows to estimate the noise."""
    if n_rows < MIN_RANK:
        raise ValueError(
            f"The data have rank {n_rows}, and the noise estimate needs {MIN_RANK} or "
            "more. Use more channels, or remove fewer components from them."
        )


def check_sources(n_sources: int, n_rows: int) -> None:
    """Refuse a source space that is far finer than the sensors can resolve."""
    n_bytes = 3 * 8 * n_sources * n_rows
    _check(n_sources, MAX_SOURCES, "sources", n_bytes, "Use a coarser source space")


def check_clusterings(
    shape: tuple[int, ...], n_clusters: int, n_clusterings: int, n_kept: int | None
) -> None:
    """Refuse too large an ensemble on a design of the given shape.

    Adaptive scores keep ``n_kept`` numbers for each cluster; nodewise ones have None.
    """
    n_sources, width, n_rows = shape
    n_columns = n_clusters * width
    n_bytes = 8 * 6 * n_columns * n_rows
    if n_kept is not None:
        n_bytes += n_clusterings * (4 * n_clusters * n_kept + 8 * n_sources)
    else:
        n_bytes += 12 * n_columns**2
        n_bytes += n_clusterings * (4 * n_columns * n_rows + 24 * n_sources)
        remedy = "Lower n_clusters, or use scores='adaptive'"
        _check(n_columns, MAX_NODEWISE_COLUMNS, "nodewise regressions", n_bytes, remedy)
    _check(n_clusters, MAX_CLUSTERS, "clusters", n_bytes, "Lower n_clusters")
    _check(n_clusterings, MAX_CLUSTERINGS, "clusterings", n_bytes, "Lower n_bootstraps")
    if n_bytes > (installed := _installed_memory()):
        raise ValueError(
            f"{n_clusterings:,} clustering(s) of {n_clusters:,} clusters would need "
            f"about {n_bytes / 1e9:,.1f} GB of memory, and this machine has "
            f"{installed / 1e9:.1f}. Lower n_bootstraps or n_clusters."
        )


def check_windows(n_windows: int, n_sources: int) -> None:
    """Refuse more windows than an evoked response can call for."""
    remedy = "Lengthen window or step, or shorten the span"
    _check(n_windows, MAX_WINDOWS, "windows", 4 * 8 * n_windows * n_sources, remedy)


def _check(count: int, limit: int, what: str, n_bytes: int, remedy: str) -> None:
    if count > limit:
        raise ValueError(
            f"{count:,} {what} are over the limit of {limit:,}, and would need about "
            f"{n_bytes / 1e9:,.1f} GB of memory. {remedy}."
        )


def _installed_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):  # Windows does not say it so
        return float("inf")
