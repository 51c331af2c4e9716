"""What Flink's stack traces mean to the user."""

from __future__ import annotations

import re

from fleet_beam.model.errors import UsageError

# Failures that no restart will cure, each with what to say in its place.
_HOPELESS = {
    r"fleet_beam\.model\.errors\.UsageError: (.*?)(?: \[while running.*)?$": r"\1",
    r"KafkaSetupException: (.*)$": r"\1",
    r"(?:ModuleNotFound|Import)Error: (.*?)(?: \[while running.*)?$": (
        r"a Python worker cannot import what the job needs (\1); install it where the workers run"
    ),
    r"Could not find any partitions info for topic (\S+?)\.? ": (
        r"Kafka has no topic \1; check its name, or create it first"
    ),
    r"Could not find any partitions info\. ": "Kafka has no such topic; create it first",
    r"timestamp is not 'CREATE_TIME'": (
        "the broker stamps this topic's records itself; give `timestamp_type=LogAppendTime`"
    ),
    r"policy is enabled in reader, but Kafka record's timestamp type is": (
        "this topic's records are stamped by their producers; leave `timestamp_type` out"
    ),
    r"Timeout expired while fetching topic metadata": (
        "Kafka did not answer for the topic; check the broker's address, the topic's name, and "
        "the security settings in `kafka_properties`"
    ),
    r"((?:Sasl|Ssl)AuthenticationException|TopicAuthorizationException): (.*)$": (
        r"Kafka refused the client (\2); check `kafka_properties`"
    ),
    r"Cannot map checkpoint/savepoint state|No receiver found for timer": (
        "the checkpoint is of a pipeline with other steps; give the options of the job that took it"
    ),
    r"Cannot find checkpoint or savepoint file/directory '(.*?)'": (
        r"Flink finds no checkpoint at \1; name one that it can reach with --savepoint_path"
    ),
}

# Causes that Flink and gRPC put in their own terms.
_IN_PLAIN_WORDS = {
    r"StatusRuntimeException: (CANCELLED|UNAVAILABLE)|Multiplexer hanging up|"
    r"No client connected within timeout|Runner closed connection": (
        "a Python worker has ended, or cannot be reached"
    ),
    r"TaskManager with id (\S+) (is no longer reachable|timed out)": r"the task manager \1 is gone",
    r"Not all required tasks are currently running": "not all of the job's tasks were running",
}


def raise_if_hopeless(trace: str) -> None:
    """Raise a UsageError with the cure, if `trace` is of a failure that no restart cures."""
    for pattern, message in _HOPELESS.items():
        if found := re.search(pattern, trace, re.MULTILINE):
            raise UsageError(found.expand(message))


def root_cause(trace: str) -> str:
    """What failed, in one line, from a Java stack trace or a Python traceback inside it."""
    line = _innermost(trace)
    for pattern, words in _IN_PLAIN_WORDS.items():
        if found := re.search(pattern, line):
            return found.expand(words)
    return line


def _innermost(trace: str) -> str:
    innermost = trace.rpartition("Caused by: ")[2]
    lines = [line for line in innermost.splitlines() if line and not line[0].isspace()]
    if not lines:
        return trace.strip()
    return lines[-1] if "Traceback (most recent call last)" in innermost else lines[0]
