import pickle

import numpy as np

from geoboot.core.cache import Cache


def made(cache, keys, size=1):
    """The keys whose values had to be made."""
    missed = []
    for key in keys:
        cache.get(key, lambda key=key: missed.append(key) or np.zeros(size, np.uint8))
    return "".join(missed)


def test_the_least_recently_used_value_goes_first():
    assert made(Cache(most=2), "abacab") == "abcb"
    assert made(Cache(), "abacab") == "abc"


def test_bytes_are_bounded_but_the_newest_value_is_always_kept():
    assert made(Cache(most_bytes=150), "abacab", size=100) == "abcb"
    assert made(Cache(most_bytes=10), "aaba", size=100) == "aba"


def test_a_pickled_cache_is_empty_and_keeps_its_bounds():
    cache = Cache(most=1)
    made(cache, "a")
    assert made(pickle.loads(pickle.dumps(cache)), "aba") == "aba"
