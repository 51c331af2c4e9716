"""Count each shop's butterflies over the last 30 days, daily, from Kafka on Flink.

    python pipelines/stream.py --kafka 127.0.0.1:9092 --topic orders --output out

Other options go to Beam, such as --flink_master=HOST:PORT or --savepoint_path=DIR.
"""

import argparse
import logging

import apache_beam as beam

import fleet_beam as fb


def main() -> None:
    """Run the pipeline until it is stopped."""
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--kafka", required=True, metavar="HOST:PORT")
    parser.add_argument("--topic", required=True)
    parser.add_argument("--output", required=True, metavar="DIR")
    args, flags = parser.parse_known_args()
    logging.basicConfig()

    with fb.on_flink(flags, streaming=True) as options, beam.Pipeline(options=options) as pipeline:
        edges = pipeline | fb.ReadKafka(
            args.kafka, args.topic, left="customer", right="product", key="shop", time="ordered_at"
        )
        estimate = fb.EstimateButterflies(window="30d", every="1d", allowed_lateness="1h")
        estimates, rejected = edges | estimate.with_rejected()
        _ = estimates | fb.WriteEstimates(args.output)
        _ = rejected | fb.WriteRejected(args.output)


if __name__ == "__main__":
    main()
