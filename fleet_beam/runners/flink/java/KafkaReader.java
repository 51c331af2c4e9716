import java.io.IOException;
import java.io.InterruptedIOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;
import org.apache.beam.sdk.io.UnboundedSource.UnboundedReader;
import org.apache.beam.sdk.io.kafka.KafkaCheckpointMark;
import org.apache.beam.sdk.io.kafka.KafkaCheckpointMark.PartitionMark;
import org.apache.beam.sdk.transforms.windowing.BoundedWindow;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.common.TopicPartition;
import org.joda.time.Instant;

/**
 * Emits deliveries: the records fetched lately, and what is known of each partition.
 *
 * <p>Python pays dearly for each element, so a delivery is one: see io/kafka/deliveries.py.
 *
 * <p>The watermark here is only a ceiling: the last time at which every partition was heard. The
 * rule that holds it back needs the times inside the messages, and is in io/kafka/watermark.py.
 */
class KafkaReader extends UnboundedReader<byte[]> {
  private static final int MOST_RECORDS = 50_000;
  private static final int MOST_BYTES = 4 << 20;
  private static final int MOST_IN_A_ROW = 3;
  private static final int HEAD_BYTES = 3 * Long.BYTES;
  private static final long FIRST_ANSWER = 60_000;

  /** How long a record may be on its way to the broker. The same as watermark.py's IN_TRANSIT. */
  private static final long IN_TRANSIT = 500;

  private final KafkaSource source;
  private final KafkaFetcher fetcher;
  private final KafkaProbe probe;
  private final long id = new Random().nextLong();
  private final AtomicReference<Map<TopicPartition, OffsetAndMetadata>> checkpointed =
      new AtomicReference<>(Map.of());

  private byte[] delivery;
  private long deliveredAt = 0;
  private KafkaProbe.Round deliveredRound;
  private int inARow = 0;
  private Instant watermark = BoundedWindow.TIMESTAMP_MIN_VALUE;

  KafkaReader(KafkaSource source, List<PartitionMark> marks) throws IOException {
    this.source = source;
    long deadline = System.currentTimeMillis() + FIRST_ANSWER;
    fetcher = connect(() -> new KafkaFetcher(source.topic), deadline);
    try {
      probe = connect(() -> new KafkaProbe(source), deadline);
    } catch (IOException | RuntimeException error) {
      fetcher.close();
      throw error;
    }
    for (PartitionMark mark : marks) {
      fetcher.follow(mark.getPartition(), mark.getNextOffset(), KafkaMarks.epochOf(mark));
    }
    if (!source.restored) {
      try {
        // Before any checkpoint, since a restored job reads what has no offset from its start.
        fetcher.followFromStart(firstPartitions(deadline));
      } catch (IOException | RuntimeException error) {
        close();
        throw error;
      }
    }
  }

  /**
   * Makes a client. A job that has run is restarted for as long as an outage lasts. A new one waits
   * until `deadline`, and then the likelier cause is a wrong setting.
   */
  private <T> T connect(Supplier<T> client, long deadline) throws IOException {
    while (true) {
      try {
        return client.get();
      } catch (KafkaOutageException outage) {
        if (source.restored) {
          throw outage;
        }
        waitUntil(deadline, 1000, outage.getMessage());
      }
    }
  }

  private static void waitUntil(long deadline, long pause, String trouble) throws IOException {
    if (System.currentTimeMillis() > deadline) {
      throw new KafkaSetupException(
          "%s. That has lasted a minute; check the address, and the security settings in"
              + " `kafka_properties`",
          trouble);
    }
    try {
      Thread.sleep(pause);
    } catch (InterruptedException cancelled) {
      throw new InterruptedIOException();
    }
  }

  private Set<TopicPartition> firstPartitions(long deadline) throws IOException {
    String servers = source.topic.settings.get("bootstrap.servers");
    while (probe.latest().listedAt == 0) {
      waitUntil(deadline, 50, "Kafka at " + servers + " did not answer");
    }
    Set<TopicPartition> first = new HashSet<>();
    for (int number : source.shareOf(probe.latest().partitions)) {
      first.add(new TopicPartition(source.topic.name, number));
    }
    return first;
  }

  @Override
  public boolean start() {
    return advance();
  }

  /**
   * The runner holds a lock around this call, and frees it for long enough to end a bundle or take
   * a checkpoint only when there is no element. So even a reader with a backlog says now and then
   * that there is none.
   */
  @Override
  public boolean advance() {
    if (inARow >= MOST_IN_A_ROW) {
      inARow = 0;
      return false;
    }
    KafkaProbe.Round round = probe.latest();
    if (round != deliveredRound) {
      source.shareOf(round.partitions).forEach(n -> fetcher.follow(n, KafkaPartition.UNKNOWN));
    }
    fetcher.commit(checkpointed.getAndSet(Map.of()));
    long began = System.currentTimeMillis();
    while (fetcher.fetch() && fetcher.isBehind && !isFull()) {
      if (System.currentTimeMillis() - began > KafkaProbe.INTERVAL) {
        break;
      }
    }
    if (!isFull() && round == deliveredRound && began - deliveredAt < 2 * KafkaProbe.INTERVAL) {
      inARow = 0;
      return false;
    }
    inARow = isFull() ? inARow + 1 : MOST_IN_A_ROW;
    deliver(round);
    return true;
  }

  private boolean isFull() {
    return fetcher.records >= MOST_RECORDS || fetcher.bytes >= MOST_BYTES;
  }

  private void deliver(KafkaProbe.Round round) {
    deliveredAt = System.currentTimeMillis();
    deliveredRound = round;
    int partitions = fetcher.partitions().size();
    delivery = new byte[HEAD_BYTES + partitions * KafkaPartition.HEAD_BYTES + fetcher.bytes];
    fetcher.records = fetcher.bytes = 0;
    ByteBuffer buffer = ByteBuffer.wrap(delivery).order(ByteOrder.LITTLE_ENDIAN);
    buffer.putLong(id).putLong(deliveredAt).putLong(partitions);
    long heardAt = round.listedAt;
    for (KafkaPartition partition : fetcher.partitions()) {
      KafkaProbe.Answer answer = round.answers.get(partition.id.partition());
      if (answer != null) {
        fetcher.learnEpoch(partition, answer.end, answer.epoch);
      }
      partition.emit(buffer, answer);
      heardAt = Math.min(heardAt, answer == null ? 0 : answer.askedAt);
    }
    if (heardAt > 0) {
      watermark = new Instant(heardAt - IN_TRANSIT);
    }
  }

  @Override
  public byte[] getCurrent() {
    return delivery;
  }

  @Override
  public Instant getCurrentTimestamp() {
    return new Instant(deliveredAt);
  }

  @Override
  public Instant getWatermark() {
    return watermark;
  }

  @Override
  public KafkaSource getCurrentSource() {
    return source;
  }

  @Override
  public KafkaCheckpointMark getCheckpointMark() {
    List<PartitionMark> marks = new ArrayList<>();
    Map<TopicPartition, OffsetAndMetadata> offsets = new HashMap<>();
    for (KafkaPartition partition : fetcher.partitions()) {
      marks.add(KafkaMarks.toMark(partition));
      if (partition.emitted != KafkaPartition.UNKNOWN) {
        offsets.put(partition.id, KafkaMarks.toCommit(partition));
      }
    }
    return new Mark(marks, () -> checkpointed.set(offsets));
  }

  private static class Mark extends KafkaCheckpointMark {
    private final transient Runnable whenComplete;

    Mark(List<PartitionMark> marks, Runnable whenComplete) {
      super(marks, Optional.empty());
      this.whenComplete = whenComplete;
    }

    @Override
    public void finalizeCheckpoint() {
      whenComplete.run();
    }
  }

  @Override
  public void close() {
    try (fetcher) {
      probe.close();
    }
  }
}
