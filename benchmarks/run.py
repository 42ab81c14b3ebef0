"""Run the benchmarks beside their peers, and print times, ratios, errors and peak memory."""

import argparse
import importlib
import os
import sys

from harness import measure

MODULES = ("cells", "operators", "stationary", "dynamics", "open_systems", "trajectories", "solids")


def all_cases():
    return {
        name: (module, case)
        for module in MODULES
        for name, case in importlib.import_module(module).CASES.items()
    }


def report(module, name, case, arguments):
    """Print one case, and return the targets that it missed."""
    size = case.small if arguments.quick else case.size
    print(f"\n{name}: {case.title}" + f" (at size {size})" * arguments.quick, flush=True)
    missed, ours = [], None
    for contender in case.contenders:
        python = arguments.fplanck_python if contender == "fplanck" else sys.executable
        result = measure(module, name, contender, size, python)
        if isinstance(result, str):
            print(f"  {contender:22} did not run: {result}")
            missed.append(f"{name} ({contender} did not run)")
            if ours is None:
                break
            continue
        seconds, peak, answer = result
        ours = ours or result
        line = f"  {contender:22} {seconds:8.3g} s {peak:6.2f} GB"
        if result is ours and case.memory_target:
            line += f" (target {case.memory_target:g} GB)"
            missed += [f"{name} (memory)"] * (peak > case.memory_target)
        if result is ours and case.time_target:
            line += f" (target {case.time_target:g} s)"
            missed += [f"{name} (time)"] * (seconds > case.time_target)
        if result is not ours:
            ratio, target = seconds / ours[0], case.targets.get(contender, 0)
            line += f"  ratio {ratio:.1f}" + f" (target {target:g})" * (target > 0)
            missed += [f"{name} ({contender})"] * (ratio < target and not arguments.quick)
        if case.error:
            line += f"  {case.error_name} {case.error(answer, ours[2], size):.2g}"
        print(line, flush=True)
    return missed


def main():
    cases = all_cases()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(cases)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check the set-up")
    parser.add_argument(
        "--fplanck-python", default=sys.executable, help="a Python that has fplanck installed"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - cases.keys():
        parser.error(f"no benchmark is called {unknown.pop()}; choose from {', '.join(cases)}")
    print(f"{os.cpu_count()} cores, Python {sys.version.split()[0]}")
    missed = []
    for name in arguments.names or cases:
        missed += report(cases[name][0], name, cases[name][1], arguments)
    print("\nmissed: " + ", ".join(missed) if missed else "\nnothing missed")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
