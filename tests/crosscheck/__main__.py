"""Check many draws on every core, print each failing one as a script, and count the verdicts."""

import argparse
import gc
import multiprocessing
import os
import sys
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor, as_completed

from crosscheck import (
    checks,
    diagram_checks,
    matrix_checks,
    memory_checks,
    memory_problems,
    plane_checks,
    problems,
    real_checks,
    signal_checks,
)
from crosscheck.checks import Outcome, as_script

# A large ring often has more branches than a diagram takes, or states that are not isolated.
MOST_FLAGGED = {"diagrams of like populations": 0.15, "draws": 0.02}
KINDS = {
    "memory": "auxiliary variables and delays",
    "networks": "up to 16 like populations",
    "matrices": "dense and sparse networks with matrices of delays",
    "real": "spreads of frequencies and Gaussian noise",
    "diagrams": "bifurcations",
    "planes": "curves in two parameters",
    "signals": "phases from signals and spikes",
}


def generator(kind):
    if kind == "diagrams":
        return diagram_checks.FORMS, diagram_checks.draw, diagram_checks.check
    if kind == "planes":
        return plane_checks.FORMS, plane_checks.draw, plane_checks.check
    if kind == "networks":
        return problems.NETWORK_FORMS, problems.draw_network, checks.check
    if kind == "matrices":
        return matrix_checks.FORMS, matrix_checks.draw, matrix_checks.check
    if kind == "real":
        return real_checks.FORMS, real_checks.draw, real_checks.check
    if kind == "signals":
        return signal_checks.FORMS, signal_checks.draw, signal_checks.check
    if kind == "memory":
        return memory_problems.FORMS, memory_problems.draw, memory_checks.check
    return problems.FORMS, problems.draw, checks.check


def check_seeds(seeds, kind):
    _, draw, check = generator(kind)
    gc.set_threshold(100_000)
    outcomes = {}
    for seed in seeds:
        try:
            outcomes[seed] = check(draw(seed))
        except Exception:
            outcomes[seed] = Outcome("wrong", [traceback.format_exc()])
    return outcomes


def group_of(problem, kind):
    is_like = kind == "diagrams" and problem.coupling in problems.NETWORKS
    return "diagrams of like populations" if is_like else "draws"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2016)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=min(os.cpu_count() or 1, 8))
    for kind, text in KINDS.items():
        parser.add_argument(f"--{kind}", dest="kind", action="store_const", const=kind, help=text)
    options = parser.parse_args()
    forms, draw, _ = generator(options.kind)
    seeds = range(options.first, options.first + options.draws)
    verdicts, reasons, groups = Counter(), Counter(), defaultdict(Counter)
    # One process for each form: it compiles once, and its compiled code is freed afterwards.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each process has one core
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(options.processes, context, max_tasks_per_child=1) as pool:
        shares = [seeds[k :: len(forms)] for k in range(min(len(forms), len(seeds)))]
        for done in as_completed(pool.submit(check_seeds, share, options.kind) for share in shares):
            for seed, (verdict, notes) in done.result().items():
                verdicts[verdict] += 1
                groups[group_of(draw(seed), options.kind)][verdict] += 1
                reasons.update(notes[:1] if verdict == "stated" else [])
                if verdict in ("wrong", "flagged"):
                    print(f"# Seed {seed} is {verdict}: {notes}")
                    script = as_script(draw(seed), generator(options.kind)[2].__module__)
                    print(script if verdict == "wrong" else "", flush=True)
            print(f"{verdicts.total()} of {len(seeds)}: {dict(verdicts)}", file=sys.stderr)
    print(", ".join(f"{verdicts[k]} {k}" for k in ("right", "stated", "flagged", "wrong")))
    for reason, count in reasons.most_common():
        print(f"  stated, {count}: {reason}")
    too_often = [g for g, n in groups.items() if n["flagged"] >= MOST_FLAGGED[g] * n.total()]
    for group in too_often:
        print(f"Too many of the {group} are flagged: {dict(groups[group])}")
    return bool(verdicts["wrong"] or too_often)


if __name__ == "__main__":
    from crosscheck import __main__ as importable  # so that other processes can find its functions

    sys.exit(importable.main())
