from itertools import chain

import pytest
from promises import broken_promises
from random_links import LINKS_OF_A_FRAME, random_link

# Each of these once broke a promise.
FOUND = {
    "pauses in a schedule, cyclic shifts, few pilots beside silent users": [
        *(200, 295, 378, 1177, 1074, 1228, 327, 1286, 1189, 1181, 1514, 100821, 201153, 200866)
    ],
    "whitening hides the prefixes": [100840, 100842],
    "the frame lies just beyond a search": [101506],
    "a schedule matches a fraction of a symbol or a subcarrier off": [101524, 223, 200334, 200618],
    "the marks put the window or the offset badly": [100961, 200633, 1471, 2772],
    "FBMC beside a tone": [242, 2387],
    "whitening or the antennas' weights cost a user": [
        100988,
        100512,
        100822,
        100580,
        100417,
        2392,
    ],
    "a silent user takes another's symbols in `sliding`": [101430, 1379],
}
SEEDS = [*range(0, 30 * LINKS_OF_A_FRAME, LINKS_OF_A_FRAME + 3), *chain(*FOUND.values())]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_default_and_no_search_loses_what_decodes_without_it(seed, tmp_path):
    assert broken_promises(random_link(seed, tmp_path), tmp_path) == []
