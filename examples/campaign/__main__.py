"""The command line."""

import argparse
import sys
import time
from pathlib import Path

from monotone.printing import printable


def main():
    if not __package__:  # run as a directory, so the package itself is not on the path yet
        sys.path[0] = str(Path(__file__).resolve().parents[1])
    from campaign import campaign

    parser = argparse.ArgumentParser(description="Hunt for false claims on seeded problems.")
    parser.add_argument("count", type=int, nargs="?", default=10_000, help="how many problems")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()

    began, seeds = time.perf_counter(), range(options.first, options.first + options.count)
    tally = campaign(seeds, options.processes, lambda line: print(printable(line), flush=True))
    print(f"{tally}\nseconds: {time.perf_counter() - began:.0f}")
    return 0 if tally.passes else 1


if __name__ == "__main__":
    sys.exit(main())
