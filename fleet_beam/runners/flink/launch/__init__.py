"""Starting a job: its jars, its job server, its workers, and a local Flink or a cluster."""
