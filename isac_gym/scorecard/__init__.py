"""The scorecard of drift detectors: `compare_detectors`, with its entries, runs and figures."""
