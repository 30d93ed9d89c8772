"""The mathematics: arrays in, arrays out, one module a stage. `pipeline.py` puts them in order."""
