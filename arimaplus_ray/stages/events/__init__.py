"""What happens once and does not repeat: spikes and dips (paper, section 3.3), episodes, steps (3.5), runs of zeros."""
