"""Time this checkout beside another one, turn and turn about, to see what a change has cost."""

import argparse
from pathlib import Path

from harness import measure
from run import all_cases


def main():
    cases = all_cases()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="the other one")
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(cases)}")
    parser.add_argument("--rounds", type=int, default=1, help="the best time of each is kept")
    arguments = parser.parse_args()
    checkouts = Path(__file__).resolve().parent.parent, arguments.checkout.resolve()
    print(f"{'':14}{'this':>20}{'other':>20}  this / other")
    for name in arguments.names or cases:
        module, case = cases[name]
        ours = next(iter(case.contenders))
        results = [
            measure(module, name, ours, case.size, checkout=checkout)
            for checkout in checkouts * arguments.rounds
        ]
        if failures := [result for result in results if isinstance(result, str)]:
            print(f"{name:14} did not run: {failures[0]}")
            continue
        best = [min(result[:2] for result in results[k::2]) for k in (0, 1)]
        columns = "".join(f"{seconds:9.2f} s {peak:5.2f} GB" for seconds, peak in best)
        print(f"{name:14}{columns}{best[0][0] / best[1][0]:8.2f}", flush=True)


if __name__ == "__main__":
    main()
