"""What a worker does: one bucket's way from rows, through the stages, to a shard."""
