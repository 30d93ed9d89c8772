"""Spikes and dips (paper, section 3.3), and longer episodes."""
