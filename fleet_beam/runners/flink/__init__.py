"""Running on Apache Flink.

`launch` starts a job, `supervise` looks after a live one, and `package` writes one to a jar. `java`
has what runs in Flink's JVMs. The other modules serve all of them.
"""
