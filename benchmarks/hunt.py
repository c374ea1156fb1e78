"""Cross-examines fracepi on random epidemic models. The generator and checks are in tests/hunt.

It exits with 1 if a contradiction was not announced by a warning that bears on it.
"""

import argparse
import json
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from measure import print_table

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from hunt.examination import examine
from hunt.extended import generate_extended
from hunt.generator import generate
from hunt.stratified import generate_stratified
from hunt.writing import model_file

MOST_SEEDS_SHOWN = 8


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000, help="how many models")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--quick", action="store_true", help="R0, equilibria, stability and runs")
    parser.add_argument("--extended", action="store_true", help="delays, phases and the like")
    parser.add_argument("--strata", action="store_true", help="in strata, and written by hand")
    parser.add_argument("--latex", action="store_true", help="only print as LaTeX and read back")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--log", type=Path, help="gets a line for each model, and resumes from it")
    parser.add_argument("--seed", type=int, help="one model, with its file and all that was found")
    return parser.parse_args()


def logged(path):
    """The records in a log. A line that was cut short is dropped, and its model done again."""
    if path is None or not path.exists():
        return []
    whole, end, _ = path.read_bytes().rpartition(b"\n")
    with path.open("r+b") as log:
        log.truncate(len(whole + end))
    return [json.loads(line) for line in whole.splitlines()]


def examined(seeds, work, processes):
    if processes == 1:
        yield from map(work, seeds)
        return
    pool = ProcessPoolExecutor(processes)
    try:
        yield from pool.map(work, seeds)
    finally:
        pool.shutdown(cancel_futures=True)


def unannounced(record):
    return [each for each in record["contradictions"] if not each["announced"]]


def summarise(records):
    seeds, counts = defaultdict(dict), Counter()
    for record in records:
        counts.update(record["counts"])
        for each in record["contradictions"]:
            seeds[each["announced"], each["kind"]][record["seed"]] = None
    rows = [
        (kind, "yes" if announced else "NO", len(found), str(list(found)[:MOST_SEEDS_SHOWN])[1:-1])
        for (announced, kind), found in sorted(seeds.items())
    ]
    print_table("Contradictions", ["Kind", "Announced", "Models", "First seeds"], rows)
    shares = defaultdict(list)
    for key, count in sorted(counts.items()):
        label, outcome = key.split(": ")
        if outcome != "asked" and count:
            shares[label].append(f"{outcome} {count / counts[f'{label}: asked']:.1%}")
    labels = [key.removesuffix(": asked") for key in counts if key.endswith(": asked")]
    rows = [(label, counts[f"{label}: asked"], ", ".join(shares[label])) for label in labels]
    print_table("Refusals, warnings and verdicts", ["Question", "Asked", "Outcomes"], rows)
    seconds = sum(record["seconds"] for record in records) / max(len(records), 1)
    failed = sum(bool(unannounced(record)) for record in records)
    print(f"\n{failed} of {len(records)} models have an unannounced contradiction.")
    print(f"A model took {seconds:.2g} s of processor time.")


def show(seed, quick, extended, strata, latex):
    description = generate_extended(seed) if extended else generate(seed)
    print(generate_stratified(seed).text if strata else model_file(description), flush=True)
    record = examine(seed, quick, extended, strata, latex)
    print(*record["remarks"], sep="\n")
    for each in record["contradictions"]:
        opening = "Announced" if each["announced"] else "NOT ANNOUNCED"
        print(f"{opening}: {each['kind']}: {each['detail']}")
    return [record]


def hunt(options, flags):
    seeds = range(options.first, options.first + options.models)
    records = {
        record["seed"]: record
        for record in logged(options.log)
        if record["seed"] in seeds and record.get("flags") == flags
    }
    work = partial(examine, **flags)
    waiting = [seed for seed in seeds if seed not in records]
    try:
        for record in examined(waiting, work, options.processes):
            records[record["seed"]] = record
            if options.log:
                with options.log.open("a", encoding="utf-8") as log:
                    log.write(json.dumps(record) + "\n")
    except KeyboardInterrupt:
        print("Stopped.")
    summarise(list(records.values()))
    return records.values()


if __name__ == "__main__":
    sys.stdout.reconfigure(encoding="utf-8")
    options = arguments()
    flags = {name: getattr(options, name) for name in ("quick", "extended", "strata", "latex")}
    records = hunt(options, flags) if options.seed is None else show(options.seed, **flags)
    sys.exit(any(map(unannounced, records)))
