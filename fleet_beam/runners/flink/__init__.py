"""Running on Apache Flink.

`launch` starts a job or packages it, `supervise` looks after a live one, and `java` has what runs
in Flink's JVMs. The modules beside them serve both.
"""
