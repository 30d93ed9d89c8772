"""Find and read files and frames, in pieces that any worker can read by itself."""
