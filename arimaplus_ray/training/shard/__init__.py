"""A worker's task: fit one bucket of input rows through the stages, and write the results as a shard."""
