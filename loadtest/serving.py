"""Load tests of `arimaplus serve` on loopback. Needs wrk (Debian's package of that name)."""

import argparse
import contextlib
import json
import shutil
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

from arimaplus_ray import Registry, train

from .loopback import confine, wait_until
from .monash import COLUMNS
from .server import serving
from .synthetic import make_table, write_folder

SERIES, HORIZON, CONNECTIONS = 100_000, 12, 32
SCRIPT = """
local count, size, bodies = %d, %d, {}
local function body()
  local ids = {}
  for i = 1, size do ids[i] = string.format('{"series_id":"s%%07d"}', math.random(0, count - 1)) end
  local headers = {["Content-Type"] = "application/json"}
  return wrk.format("POST", nil, headers, '{"series":[' .. table.concat(ids, ",") .. ']}')
end
request = body
function done(summary, latency)
  local e = summary.errors
  print(string.format('{"requests":%%d,"seconds":%%f,"p99_ms":%%f,"refused":%%d,"lost":%%d}', summary.requests,
    summary.duration / 1e6, latency:percentile(99) / 1e3, e.status, e.connect + e.read + e.write + e.timeout))
end
"""


@dataclass(frozen=True)
class Load:
    """What wrk measured. `refused` got an error status; `lost` got no answer."""

    requests: int
    seconds: float
    p99_ms: float
    refused: int
    lost: int

    @property
    def rate(self) -> float:
        return (self.requests - self.refused) / self.seconds

    def __str__(self) -> str:
        return (
            f"{self.rate:,.0f} answers/s, p99 {self.p99_ms:.1f} ms, "
            f"{self.refused} refused and {self.lost} lost of {self.requests:,}"
        )


def load(url: str, seconds: int, size: int = 1, connections: int = CONNECTIONS, model: str = "sales") -> Load:
    """Ask for `size` random series at a time, over `connections`, for `seconds`."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        print(SCRIPT % (SERIES, size), file=script, flush=True)
        command = [
            "wrk",
            "-t1",
            f"-c{connections}",
            f"-d{seconds}s",
            "--timeout=30s",
            "-s",
            script.name,
            f"{url}/v1/models/{model}/forecast",
        ]
        return Load(
            **json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1])
        )


def replicas(server: subprocess.Popen) -> list[psutil.Process]:
    found = []
    for child in psutil.Process(server.pid).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [child] if "ServeReplica" in " ".join(child.cmdline()) else []
    return found


def throughput(root: Path) -> None:
    quiet = {"stderr": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    with (
        serving(root, "--max-replicas", 1) as (ours, _),
        serving("-", command=["loadtest.empty_route"], **quiet) as (empty, _),
    ):
        cold = load(ours, 5)
        print(f"Ours, from a cold cache: {cold}")
        load(ours, 5, 1000, 2)  # fills the cache
        load(empty, 2)
        ratios, warm = [], []
        for _ in range(11):
            yardstick, single, batch = load(empty, 3), load(ours, 3), load(ours, 3, 1000, 2)
            print(f"Empty route: {yardstick}\nOne series:  {single}\n1,000 series: {batch}")
            warm.append(single.rate)
            ratios.append(
                (single.rate / yardstick.rate, single.p99_ms / yardstick.p99_ms, 1000 * batch.rate / single.rate)
            )
        rate, p99, gain = map(statistics.median, zip(*ratios, strict=True))
        print(
            f"Medians: rate {rate:.2f} and p99 {p99:.2f} of the empty route's; batches give {gain:.1f} times the series"
        )
        print(f"The cold cache gave {cold.rate / statistics.median(warm):.2f} of the median warm rate")


def resilience(root: Path) -> None:
    registry = Registry(root)
    registry.rollback("sales", to=1)
    registry.set_alias("sales@1", "production")
    with serving(root, "--min-replicas", 2) as (url, server), ThreadPoolExecutor(1) as pool:
        wait_until(lambda: len(replicas(server)) == 2)
        load(url, 6, model="sales@production")
        running = pool.submit(load, url, 8, model="sales@production")
        time.sleep(2)
        registry.set_alias("sales@2", "production")
        moved = time.monotonic()
        wait_until(lambda: all(httpx.get(f"{url}/v1/models/sales@production").json()["version"] == 2 for _ in range(6)))
        print(f"Version switch, served after {time.monotonic() - moved:.1f} s: {running.result()}")

        running = pool.submit(load, url, 10)
        time.sleep(3)
        replicas(server)[0].kill()
        print(f"One of two replicas killed, {CONNECTIONS} requests in flight: {running.result()}")

    with serving(root, "--max-replicas", 1) as (url, server):
        for label, size, saturating in (("single", 1, 256), ("1,000-series", 1000, 10)):
            load(url, 5, 1000, 2)  # fills the cache
            load(url, 10, size, 5 * saturating)
            memory = [replicas(server)[0].memory_info().rss >> 20]
            for _ in range(4):
                result = load(url, 10, size, 5 * saturating)
                memory.append(replicas(server)[0].memory_info().rss >> 20)
            print(f"Five times the {label} requests that a replica admits: {result}; its memory in MB: {memory}")

    with serving(root, "--min-replicas", 0, "--idle-seconds", 2) as (url, server):
        wait_until(lambda: not replicas(server), pause=1)
        time.sleep(3)
        answer = httpx.post(f"{url}/v1/models/sales/forecast", json={"series": [{"series_id": "s0000001"}]}, timeout=60)
        print(f"From zero replicas: status {answer.status_code} after {answer.elapsed.total_seconds():.1f} s")


def fitting(root: Path) -> None:
    """Measure stored lookups alone, and while four clients keep the server fitting, in alternating rounds."""
    rows = json.loads(make_table(0, 20, 730, "D").to_pandas().to_json(orient="records", date_format="iso"))
    body = json.dumps({"data": rows, "horizon": 28, **COLUMNS})

    def keep_fitting(until: float) -> int:
        answered = 0
        while time.monotonic() < until:
            answered += httpx.post(f"{url}/v1/forecast", content=body, timeout=60).status_code == 200
        return answered

    with serving(root, "--max-replicas", 1) as (url, _), ThreadPoolExecutor(4) as pool:
        load(url, 5, 1000, 2)  # fills the cache
        wait_until(lambda: keep_fitting(time.monotonic() + 0.1))
        ratios = []
        for _ in range(5):
            usual = load(url, 3)
            fits = pool.map(keep_fitting, [time.monotonic() + 3] * 4)
            loaded = load(url, 3)
            print(f"Alone: {usual}\nBeside {sum(fits)} fits of 20 series: {loaded}")
            ratios.append(loaded.p99_ms / usual.p99_ms)
        print(f"Median: p99 is {statistics.median(ratios):.2f} times the usual")


PARTS = {"throughput": throughput, "resilience": resilience, "fitting": fitting}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or PARTS
    if not shutil.which("wrk"):
        raise SystemExit("wrk is not installed.")
    confine()
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder) / "models"
        train(
            write_folder(Path(folder) / "rows", SERIES, 36, "MS"),
            root / "sales",
            horizon=HORIZON,
            quiet=True,
            **COLUMNS,
        )
        for part in parts:
            PARTS[part](root)


if __name__ == "__main__":
    main()
