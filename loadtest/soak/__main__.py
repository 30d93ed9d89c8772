"""Kill, race and starve the users of a registry, on disk and on S3, and check that nothing is lost or wrong."""

import argparse
import contextlib
import time

from arimaplus_ray.engines.cluster import scratch_folder

from ..loopback import confine, s3_server
from .rounds import Soak


def soak(name: str, root: str, faults: int, seed: int) -> bool:
    started = time.monotonic()
    with contextlib.closing(Soak(root, seed)) as run:
        for verb in ("train", "update", "rollback"):
            run.kill_at_every_step(verb)
        run.run_until(faults)
    found = run.findings
    print(*found.violations, sep="\n\n", end="\n" * bool(found.violations))
    print(
        f"{name}: {found.faults.total()} faults {dict(found.faults)}, {found.acknowledged} acknowledged versions, "
        f"{found.reads} racing reads, {len(found.violations)} violations, {time.monotonic() - started:.0f} s",
        flush=True,
    )
    return not found.violations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, help="on each store")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--stores", nargs="+", choices=["disk", "s3"], default=["disk", "s3"])
    arguments = parser.parse_args()
    confine()
    passed = True
    for name in arguments.stores:
        with scratch_folder() if name == "disk" else s3_server() as place:
            passed &= soak(name, f"{place}/models", arguments.faults, arguments.seed)
    raise SystemExit(0 if passed else 1)


if __name__ == "__main__":
    main()
