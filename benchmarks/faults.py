"""Overlapping faults while clients book, checked against the ledger and the switches. Needs root.

The seed fixes the faults and what each client asks for. How they interleave is up to the machine.
The exit code is 1 if anything is found.
"""

import argparse
import json
import sys
from dataclasses import asdict

from fault_run.run import Report, fault_run
from fault_run.sabotage import SABOTAGES

from pricepath.testbed import EmulationError
from pricepath.testbed.emulation.isolation import run_isolated


def show(report: Report) -> None:
    print(f"{report.mechanism}, seed {report.seed}: {len(report.findings)} findings")
    for title, counts in (("faults", report.faults), ("clients", report.outcomes)):
        print(f"  {title}:", ", ".join(f"{count} {name}" for name, count in sorted(counts.items())))
    for finding in report.findings:
        print(f"  {finding.check}: {finding.detail}")
    sys.stdout.flush()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, action="append", help="may be repeated; default 1")
    parser.add_argument("--mechanism", action="append", help="may be repeated; default exponential")
    parser.add_argument("--seconds", type=float, default=60, help="for how long faults begin")
    parser.add_argument("--pace", type=float, default=1, help="faults a second")
    parser.add_argument("--patience", type=float, default=60, help="seconds allowed for healing")
    parser.add_argument("--sabotage", action="append", choices=SABOTAGES, default=[])
    parser.add_argument("--log", help="append the faults and the controller's log to this file")
    parser.add_argument("--json", action="store_true", help="print one line of JSON for each run")
    flags = parser.parse_args()

    def one_run(mechanism: str, seed: int) -> Report:
        terms = flags.seconds, flags.pace, flags.patience, flags.sabotage
        return run_isolated(lambda _: fault_run(mechanism, seed, *terms))

    found = False
    for mechanism in flags.mechanism or ["exponential"]:
        for seed in flags.seed or [1]:
            report = one_run(mechanism, seed)
            found |= bool(report.findings)
            if flags.log:
                with open(flags.log, "a") as log:
                    log.write(report.log)
            if flags.json:
                print(json.dumps(asdict(report)), flush=True)
            else:
                show(report)
    sys.exit(found)


if __name__ == "__main__":
    try:
        main()
    except EmulationError as error:
        sys.exit(f"error: {error}")
