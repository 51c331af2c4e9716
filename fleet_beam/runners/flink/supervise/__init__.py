"""Looking after a live job: resuming it, watching it, and stopping it with a savepoint."""
