"""Speed and search quality, measured beside the peers. Run `python -m benchmarks`."""
