"""The trend: auto-ARIMA (paper, sections 3.6 and 3.7), and the ensemble that improves on it."""
