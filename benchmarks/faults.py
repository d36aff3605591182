"""Overlapping faults while clients book, checked against the ledger and the switches. Needs root.

The seed fixes the faults and what each client asks for. How they interleave is up to the machine.
The exit code is 1 if anything is found.
"""

import argparse
import json
import sys
from dataclasses import asdict, fields

from fault_run.run import Report, Terms, fault_run
from fault_run.sabotage import SABOTAGES

from pricepath.testbed import EmulationError
from pricepath.testbed.emulation.isolation import run_isolated


def show(report: Report) -> None:
    print(f"{report.mechanism}, seed {report.seed}: {len(report.findings)} findings")
    faults = f"{sum(report.faults.values())} faults"
    parts = {faults: report.faults, "clients": report.outcomes, "events": report.events}
    for title, counts in parts.items():
        print(f"  {title}:", ", ".join(f"{count} {name}" for name, count in sorted(counts.items())))
    for finding in report.findings:
        print(f"  {finding.check}: {finding.detail}")
    sys.stdout.flush()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, action="append", help="may be repeated; default 1")
    parser.add_argument("--mechanism", action="append", help="may be repeated; default market")
    parser.add_argument("--standby", action="store_true", help="two controllers on PostgreSQL")
    parser.add_argument("--rounds", type=int, default=1, help="of faults, each with its healing")
    parser.add_argument("--seconds", type=float, default=60, help="for how long a round lasts")
    parser.add_argument("--pace", type=float, default=1, help="faults a second")
    parser.add_argument("--patience", type=float, default=60, help="seconds allowed for healing")
    parser.add_argument("--sabotage", action="append", choices=SABOTAGES, default=[])
    parser.add_argument("--log", help="append the faults and the controller's log to this file")
    parser.add_argument("--json", action="store_true", help="print one line of JSON for each run")
    flags = parser.parse_args()

    def one_run(mechanism: str, seed: int) -> Report:
        terms = Terms(**{field.name: getattr(flags, field.name) for field in fields(Terms)})
        return run_isolated(lambda _: fault_run(mechanism, seed, terms))

    found = False
    for mechanism in flags.mechanism or ["market"]:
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
