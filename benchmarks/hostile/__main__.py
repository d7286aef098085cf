"""Hold solvers against the reference on a range of seeds, and show each fault."""

import argparse

import numpy as np

from . import MODELS, audit, draw

parser = argparse.ArgumentParser(prog="python -m benchmarks.hostile", description=__doc__)
parser.add_argument("solvers", nargs="*", help='by default all automatic ones, and "default"')
parser.add_argument("--first", type=int, default=0, help="the first seed")
parser.add_argument("--count", type=int, default=MODELS)
parser.add_argument("--rough", action="store_true", help="also list refusals, and answers under six digits")
arguments = parser.parse_args()

seeds = range(arguments.first, arguments.first + arguments.count)
for solver, record in audit(seeds, arguments.solvers or None).items():
    print(
        f"{solver}: {record.answered} answered, {len(record.understated)} understated, "
        f"{len(record.rough)} under six digits, {len(record.refused)} refused, "
        f"median overstatement {np.median(record.overstatements or [np.nan]):.0f}, {record.seconds:.1f} s"
    )
    remarks = record.understated | (record.rough | record.refused if arguments.rough else {})
    for seed, remark in remarks.items():
        print(f"  {seed} ({draw(seed)}): {record.understated.get(seed, remark)}")
