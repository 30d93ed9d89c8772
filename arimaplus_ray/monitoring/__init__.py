"""Score rows that keep arriving, each given the ones before it, without refitting."""
