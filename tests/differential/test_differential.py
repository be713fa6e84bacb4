import pytest
from promises import broken_promises
from random_links import LINKS_OF_A_FRAME, random_link

# Each of these once broke a promise: a schedule with a pause, pilots that match some samples off,
# cyclic shifts, few pilots beside silent users, and `sliding` with a silent user.
FOUND = [200, 295, 378, 1177, 1074, 1228, 327, 1286, 1189, 1181, 1514, 100821]


@pytest.mark.parametrize("seed", [*range(0, 30 * LINKS_OF_A_FRAME, LINKS_OF_A_FRAME + 3), *FOUND])
def test_no_default_and_no_search_loses_what_decodes_without_it(seed, tmp_path):
    assert broken_promises(random_link(seed, tmp_path), tmp_path) == []
