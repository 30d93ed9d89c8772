"""Run work over blocks and buckets, in this process or on Ray. Nothing here knows of forecasting."""
