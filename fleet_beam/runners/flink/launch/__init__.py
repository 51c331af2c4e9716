"""Starting a job: the jars, the job server, a local Flink or a cluster, and the packaged jar."""
