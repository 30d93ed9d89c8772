"""Series that are mostly zeros, with brief demands between them."""
