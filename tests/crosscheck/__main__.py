"""Check many draws on every core, print each failing one as a script, and count the verdicts."""

import argparse
import gc
import multiprocessing
import os
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed

from crosscheck.checks import Outcome, as_script, check
from crosscheck.problems import FORMS, draw

MOST_FLAGGED = 0.02


def check_seeds(seeds):
    gc.set_threshold(100_000)
    outcomes = {}
    for seed in seeds:
        try:
            outcomes[seed] = check(draw(seed))
        except Exception:
            outcomes[seed] = Outcome("wrong", [traceback.format_exc()])
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2016)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=min(os.cpu_count() or 1, 8))
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.draws)
    verdicts, reasons = Counter(), Counter()
    # One process for each form: it compiles once, and its compiled code is freed afterwards.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(options.processes, context, max_tasks_per_child=1) as pool:
        shares = [seeds[k :: len(FORMS)] for k in range(min(len(FORMS), len(seeds)))]
        for done in as_completed(pool.submit(check_seeds, share) for share in shares):
            for seed, (verdict, notes) in done.result().items():
                verdicts[verdict] += 1
                reasons.update(notes[:1] if verdict == "stated" else [])
                if verdict in ("wrong", "flagged"):
                    print(f"# Seed {seed} is {verdict}: {notes}")
                    print(as_script(draw(seed)) if verdict == "wrong" else "", flush=True)
            print(f"{verdicts.total()} of {len(seeds)}: {dict(verdicts)}", file=sys.stderr)
    print(", ".join(f"{verdicts[k]} {k}" for k in ("right", "stated", "flagged", "wrong")))
    for reason, count in reasons.most_common():
        print(f"  stated, {count}: {reason}")
    return bool(verdicts["wrong"] or verdicts["flagged"] >= MOST_FLAGGED * len(seeds))


if __name__ == "__main__":
    from crosscheck import __main__ as importable  # so that other processes can find its functions

    sys.exit(importable.main())
