"""Run the benchmarks named on the command line, or all. The exit status is 1 if a target is missed."""

import importlib
import os
import sys

KERNELS = "calibration swaptions bootstrap risk bands marks regimes history cheyette trees hjm".split()
RUNS = "ingest archive scaling durability".split()
MODULES = {name: f"benchmarks.{name}" for name in KERNELS} | {name: f"benchmarks.runs.{name}" for name in RUNS}


def main() -> int:
    # Before numpy loads: every ratio is of one core to one core.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    missed = 0
    for name in sys.argv[1:] or MODULES:
        if name not in MODULES:
            sys.exit(f"unknown benchmark {name!r}; choose from {', '.join(MODULES)}")
        module = importlib.import_module(MODULES[name])
        print(f"\n{str(module.__doc__).splitlines()[0]}")
        for result in module.measure():
            print(f"  {result}", flush=True)
            missed += not result.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
