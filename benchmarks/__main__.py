"""`python -m benchmarks [NAME ...]` writes each report to benchmarks/results/."""

import argparse
import importlib
import os

from benchmarks.report import RESULTS, hardware

BENCHMARKS = (
    "scans",
    "command",
    "scale",
    "descriptions",
    "search",
    "stimulus",
    "launches",
    "memory",
)
BENCHMARKS += (
    "real",
    "networks",
    "diagrams",
    "fit",
    "coverage",
    "recordings",
    "fitted_resets",
    "device",
)
os.environ["OSCRED_CACHE"] = "off"  # so that a first call compiles

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(BENCHMARKS)}")
names = parser.parse_args().names or BENCHMARKS
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"no benchmark is called {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")

RESULTS.mkdir(exist_ok=True)
for name in names:
    report = f"{importlib.import_module(f'benchmarks.{name}').run()}\n\n{hardware()}\n"
    (RESULTS / f"{name}.md").write_text(report, encoding="utf-8")
    print(report)
