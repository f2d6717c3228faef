"""Check many draws on every core, print each failing one as a script, and count the verdicts."""

import argparse
import gc
import multiprocessing
import os
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed

from crosscheck import checks, memory_checks, memory_problems, problems
from crosscheck.checks import Outcome, as_script

MOST_FLAGGED = 0.02


def generator(has_memory):
    if has_memory:
        return memory_problems.FORMS, memory_problems.draw, memory_checks.check
    return problems.FORMS, problems.draw, checks.check


def check_seeds(seeds, has_memory):
    _, draw, check = generator(has_memory)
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
    parser.add_argument("--memory", action="store_true", help="auxiliary variables and delays")
    options = parser.parse_args()
    forms, draw, _ = generator(options.memory)
    seeds = range(options.first, options.first + options.draws)
    verdicts, reasons = Counter(), Counter()
    # One process for each form: it compiles once, and its compiled code is freed afterwards.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(options.processes, context, max_tasks_per_child=1) as pool:
        shares = [seeds[k :: len(forms)] for k in range(min(len(forms), len(seeds)))]
        for done in as_completed(
            pool.submit(check_seeds, share, options.memory) for share in shares
        ):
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
