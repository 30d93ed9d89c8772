"""The forecast distribution, which every method asks for its probabilities. It needs only numpy and scipy."""
