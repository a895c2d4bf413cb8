"""A reader can follow any import to its end."""

from functools import cache

import grimp

MAX_DEPTH = 13


def test_imports_are_few_steps_deep():
    graph = grimp.build_graph("mne_ecdmtl", cache_dir=None)

    @cache
    def longest_chain(module):
        chains = map(longest_chain, graph.find_modules_directly_imported_by(module))
        return (module, *max(chains, key=len, default=()))

    longest = max(map(longest_chain, sorted(graph.modules)), key=len)
    assert len(longest) - 1 <= MAX_DEPTH, " -> ".join(longest)
