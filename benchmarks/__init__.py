"""Benchmarks of speed, memory and accuracy. Run them with `python -m benchmarks`.

Each module here is one benchmark, whose `main()` prints Markdown. `harness` holds what they share.
"""
