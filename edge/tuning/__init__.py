"""From a model to gains: reduction, spectral factorisation and robustness."""
