"""Runs the differential test on many links: ./run python tests/differential CASES [FIRST_SEED]."""

import argparse
import faulthandler
import secrets
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

from promises import broken_promises
from random_links import random_link

HANG_SECONDS = 120

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", type=int)
parser.add_argument("first", type=int, nargs="?", default=secrets.randbelow(10**8) * 10)
asked = parser.parse_args()
counts = Counter()
with tempfile.TemporaryDirectory() as scratch:
    for seed in range(asked.first, asked.first + asked.cases):
        print(f"seed {seed}", end="\r", file=sys.stderr)
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        link = random_link(seed, Path(scratch))
        if broken := broken_promises(link, Path(scratch)):
            print(f"{'; '.join(broken)}\n  {link}", flush=True)
            counts.update(line.split(":")[0] for line in broken)
print(f"{asked.cases} cases from seed {asked.first}: {dict(counts) or 'no violation'}")
sys.exit(bool(counts))
