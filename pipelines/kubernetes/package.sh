#!/bin/sh
# The job's flags. The Dockerfile adds --jar and --flink_version.
exec fleet-beam package \
    --kafka kafka:9092 --topic orders --output s3://my-bucket/orders/out \
    --left customer --right product --key shop --time ordered_at \
    --window 1h --every 5m --allowed-lateness 1m --rings 3 \
    "$@"
