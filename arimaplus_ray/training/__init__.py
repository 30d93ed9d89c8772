"""The verbs that fit models: `train`, `update` and `backtest`."""
