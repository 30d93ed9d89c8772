"""Training: one function fits a bucket into a shard, and two engines call it."""
