"""Time the explorer's listing over HTTP, on ten thousand series and on a million, in alternating rounds."""

import contextlib
import statistics
import time
from collections import defaultdict

import httpx
import numpy as np
import pandas as pd

from arimaplus_ray import train
from arimaplus_ray.engines.cluster import scratch_folder

from .browser import exploring
from .loopback import confine

SIZES, POINTS, ROUNDS = (10_000, 1_000_000), 8, 41
REQUESTS = {
    "A whole item": {"search": "sku-0004217"},
    "A part of an item": {"search": "421"},
    "A store and a part of an item": {"search": "store-07 42"},
    "A letter that all have": {"search": "s"},
    "No match": {"search": "zebra"},
    "No match, of parts that are common": {"search": "sku-00store"},
    "A part of an item, by need of a look": {"search": "421", "order": "concern"},
    "The largest": {},
}


def table(count: int) -> pd.DataFrame:
    random, numbers = np.random.default_rng(0), np.repeat(np.arange(count), POINTS)
    stores = pd.Categorical.from_codes(numbers % 50, [f"store-{number:02d}" for number in range(50)])
    items = pd.Categorical.from_codes(numbers, [f"sku-{number:07d}" for number in range(count)])
    values = random.lognormal(3, 1, count)[numbers] * random.uniform(0.8, 1.2, len(numbers))
    days = np.tile(pd.date_range("2024-01-01", periods=POINTS), count)
    return pd.DataFrame({"store": stores, "item": items, "day": days, "units": values})


def seconds(client: httpx.Client, request: dict[str, str]) -> float:
    started = time.perf_counter()
    while (answer := client.post("v1/models/m/series", json=request)).status_code == 503:
        time.sleep(0.2)
    answer.raise_for_status()
    return time.perf_counter() - started


def main() -> None:
    confine()
    with contextlib.ExitStack() as stack:
        folder, clients = stack.enter_context(scratch_folder()), []
        for count in SIZES:
            uri = f"{folder}/{count}/m"
            train(table(count), uri, id_cols=["store", "item"], horizon=14, preset="paper", engine="local", quiet=True)
            address = stack.enter_context(exploring(uri)).partition("#")[0]
            clients.append(stack.enter_context(httpx.Client(base_url=address, timeout=120)))
        print("The first listing:", " and ".join(f"{seconds(client, {}):.1f} s" for client in clients))
        print("\n| Request | 10,000 series | 1,000,000 | Ratio |\n|---|---|---|---|")
        for name, request in REQUESTS.items():
            times = defaultdict(list)
            for _ in range(ROUNDS):
                for count, client in zip(SIZES, clients, strict=True):
                    times[count].append(seconds(client, request))
            few, many = (statistics.median(times[count]) for count in SIZES)
            print(f"| {name} | {1000 * few:.1f} ms | {1000 * many:.1f} ms | {many / few:.1f} |", flush=True)


if __name__ == "__main__":
    main()
