"""What the benchmarks share: graphs, clocks, trials, peers and tables."""
