"""Real orders, sent to Kafka at a steady rate as if they were being placed now."""

import itertools
import json
import threading
import time

import pyarrow as pa
import pyarrow.parquet as pq
from confluent_kafka import Producer

from fleet_beam.live.clock import SHARDS
from fleet_beam.model.keyed_blocks import shards_of

ORDERS_A_SECOND = 100
SECONDS_BETWEEN_RINGS = 40
SECONDS_BETWEEN_BURSTS = 7
SHOPS = ("United Kingdom", "France", "Germany", "EIRE", "Netherlands")
_CLIENT = {"log_level": 0, "reconnect.backoff.max.ms": 1000, "message.timeout.ms": 0}


def ring(name, country):
    """Fourteen new customers who all buy the same twelve new products."""
    pairs = itertools.product(range(14), range(12))
    return [
        {"customer": f"{name}-c{left}", "product": f"{name}-p{right}", "country": country}
        for left, right in pairs
    ]


def burst(number):
    """An order at each of some twenty stalls. They share a shard, which so gathers their edges."""
    names = [f"stall{n}" for n in range(20 * SHARDS)]
    return [
        {"customer": f"c{number % 3}", "product": f"p{number % 2}", "country": name}
        for name in itertools.compress(names, shards_of(names, SHARDS) == 0)
    ]


class Orders(threading.Thread):
    """Sends for the length of a `with` block. While the broker is away, the producer buffers.

    With `kiosks`, each order comes with one at the next of so many small shops.
    """

    def __init__(self, kafka, topic, retail, partitions, kiosks=0):
        super().__init__(daemon=True)
        self.partitions = partitions
        self.sent = []
        self._kafka, self._topic, self._kiosks = kafka, topic, kiosks
        self._retail = retail.select(["customer", "product", "country"])
        self._delivered, self._errors = [], []
        self._ending = threading.Event()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._ending.set()
        self.join()
        assert not self._errors

    def run(self):
        producer = Producer(
            {
                **_CLIENT,
                "bootstrap.servers": self._kafka,
                "enable.idempotence": True,
                "max.in.flight": 1,
                "topic.metadata.refresh.interval.ms": 1000,
            }
        )
        began, known = time.monotonic(), self.partitions
        for number, rows in enumerate(self._rows()):
            if self._ending.wait(began + number / ORDERS_A_SECOND - time.monotonic()):
                break
            if known < self.partitions:
                known = len(producer.list_topics(self._topic).topics[self._topic].partitions)
            for row in rows:
                now = time.time_ns() // 10**6
                self.sent.append({**row, "at": now, "number": len(self.sent)})
                message = json.dumps(self.sent[-1]).encode()
                producer.produce(
                    self._topic, message, None, number % known, self._note, timestamp=now
                )
            producer.poll(0)
        producer.flush(30)

    def abort_a_ring(self, name):
        """Write a ring in a transaction that is aborted. Were it read, it would raise an alert."""
        settings = {"bootstrap.servers": self._kafka, "transactional.id": name, "log_level": 0}
        producer = Producer(settings)
        producer.init_transactions(300)
        producer.begin_transaction()
        for number, row in enumerate(ring(name, "France")):
            message = json.dumps({**row, "at": time.time_ns() // 10**6}).encode()
            producer.produce(self._topic, message, partition=number % self.partitions)
        producer.flush()
        time.sleep(2)
        producer.abort_transaction(300)

    def offsets_before(self, seconds):
        """For each partition, the offset after its last order from before that time."""
        early = (one for one in list(self._delivered) if one[0] < seconds * 1000)
        return {partition: offset + 1 for _, partition, offset in early}

    def write(self, path):
        """Write all that was sent, for a replay."""
        pq.write_table(pa.Table.from_pylist(self.sent), path)
        return path

    def _rows(self):
        """Lists of orders, each to be sent at once."""
        batches = itertools.cycle(self._retail.to_batches(1000))
        for number, row in enumerate(row for batch in batches for row in batch.to_pylist()):
            rings, due = divmod(number + 1, ORDERS_A_SECOND * SECONDS_BETWEEN_RINGS)
            if due == 0:
                yield from ([row] for row in ring(f"ring{rings}", SHOPS[rings % len(SHOPS)]))
            bursts, due = divmod(number, ORDERS_A_SECOND * SECONDS_BETWEEN_BURSTS)
            if due == 0:
                yield burst(bursts)
            rows = [{**row, "customer": None if row["customer"] is None else str(row["customer"])}]
            if self._kiosks:
                rounds, kiosk = divmod(number, self._kiosks)
                ids = {"customer": f"c{rounds % 2}", "product": f"p{rounds // 2 % 2}"}
                rows.append(ids | {"country": f"kiosk{kiosk}"})
            yield rows

    def _note(self, error, record):
        if error:
            self._errors.append(error)
        else:
            self._delivered.append((record.timestamp()[1], record.partition(), record.offset()))
