"""Unbounded input and output: Kafka, Pub/Sub, and Parquet written while the job runs."""
