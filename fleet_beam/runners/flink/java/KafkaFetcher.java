import java.time.Duration;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.ExecutionException;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.kafka.clients.consumer.Consumer;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.consumer.LogTruncationException;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.clients.consumer.OffsetOutOfRangeException;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.errors.AuthenticationException;
import org.apache.kafka.common.errors.AuthorizationException;
import org.apache.kafka.common.errors.InterruptException;
import org.apache.kafka.common.errors.TimeoutException;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/** A Kafka consumer that starts where it is told to, and never moves on or back in silence. */
class KafkaFetcher implements AutoCloseable {
  private static final Map<String, ?> DEFAULTS =
      Map.of(
          "isolation.level", "read_committed",
          "max.poll.records", 20_000,
          "fetch.max.bytes", 4 << 20,
          "receive.buffer.bytes", -1);
  private static final Map<String, ?> FIXED =
      Map.of(
          "auto.offset.reset", "none",
          "enable.auto.commit", false,
          "allow.auto.create.topics", false,
          "key.deserializer", ByteArrayDeserializer.class,
          "value.deserializer", ByteArrayDeserializer.class);

  private final KafkaTopic topic;
  private final Consumer<byte[], byte[]> consumer;
  private final Map<Integer, KafkaPartition> partitions = new TreeMap<>();

  /** What has been fetched for the next delivery. */
  int records = 0;

  int bytes = 0;

  /** Whether the brokers have more records at hand. */
  boolean isBehind = false;

  KafkaFetcher(KafkaTopic topic) {
    this.topic = topic;
    consumer = topic.connect(KafkaConsumer::new, DEFAULTS, FIXED);
  }

  Collection<KafkaPartition> partitions() {
    return partitions.values();
  }

  /** Reads a partition too, unless it does already: from `offset`, or if UNKNOWN from its start. */
  void follow(int number, long offset) {
    follow(number, offset, Optional.empty());
  }

  /** The same. With an `epoch`, the consumer checks that the log still leads to that offset. */
  void follow(int number, long offset, Optional<Integer> epoch) {
    if (partitions.containsKey(number)) {
      return;
    }
    var partition = new KafkaPartition(topic, number, offset, epoch);
    partitions.put(number, partition);
    Set<TopicPartition> assigned = new HashSet<>(consumer.assignment());
    assigned.add(partition.id);
    consumer.assign(assigned);
    if (offset == KafkaPartition.UNKNOWN) {
      consumer.seekToBeginning(List.of(partition.id));
    } else {
      seek(partition);
    }
  }

  /** Takes a leader's word for the epoch at the end of its log, where no record has told it. */
  void learnEpoch(KafkaPartition partition, long end, Optional<Integer> epoch) {
    boolean wasUnknown = partition.epoch.isEmpty();
    if (partition.position == end && epoch.isPresent() && (wasUnknown || partition.epochAt < end)) {
      partition.moveTo(end, epoch);
      if (wasUnknown) {
        seek(partition);
      }
    }
  }

  private void seek(KafkaPartition partition) {
    consumer.seek(partition.id, new OffsetAndMetadata(partition.position, partition.epoch, ""));
  }

  /** Follows the partitions of a new job: from `start`, else from its group's offsets, if any. */
  void followFromStart(Set<TopicPartition> first) {
    String reset = topic.settings.get("auto.offset.reset");
    boolean latest = "latest".equals(topic.start == null ? reset : topic.start);
    try {
      if (topic.start == null && hasGroup()) {
        for (var entry : consumer.committed(first).entrySet()) {
          OffsetAndMetadata place = entry.getValue();
          if (place != null) {
            follow(entry.getKey().partition(), place.offset(), place.leaderEpoch());
          }
        }
      }
      var offsets = latest ? consumer.endOffsets(first) : consumer.beginningOffsets(first);
      offsets.forEach((partition, offset) -> follow(partition.partition(), offset));
    } catch (AuthenticationException | AuthorizationException error) {
      throw topic.turnedAway(error);
    }
  }

  /** Fetches what is at hand, and returns whether there was any record. */
  boolean fetch() {
    if (partitions.isEmpty()) {
      return false;
    }
    int before = records;
    try {
      var fetched = consumer.poll(Duration.ofMillis(isBehind ? 20 : 0));
      for (TopicPartition id : fetched.partitions()) {
        KafkaPartition partition = partitions.get(id.partition());
        fetched.records(id).forEach(record -> bytes += partition.add(record));
      }
      records += fetched.count();
      isBehind = false;
      for (KafkaPartition partition : partitions()) {
        long lag = consumer.currentLag(partition.id).orElse(-1);
        isBehind |= lag > 0;
        partition.hasNoLag = lag == 0;
        if (lag >= 0) {
          updatePosition(partition);
        }
      }
    } catch (OffsetOutOfRangeException error) { // Whichever call is first to hear of it throws it.
      error.offsetOutOfRangePartitions().forEach((id, offset) -> recover(id, offset, error));
    } catch (AuthenticationException | AuthorizationException error) {
      throw topic.turnedAway(error);
    }
    return records > before;
  }

  private void updatePosition(KafkaPartition partition) {
    try {
      partition.position = consumer.position(partition.id, Duration.ZERO);
    } catch (TimeoutException error) {
      // The consumer is checking its position with a new leader. The last one known still holds.
    }
  }

  private void recover(TopicPartition id, long offset, OffsetOutOfRangeException error) {
    KafkaPartition partition = partitions.get(id.partition());
    long first = consumer.beginningOffsets(List.of(id)).get(id);
    OffsetAndMetadata fork =
        error instanceof LogTruncationException
            ? ((LogTruncationException) error).divergentOffsets().get(id)
            : null;
    if (fork != null && hasNewLeader(partition)) {
      partition.rewind(offset, fork.offset(), fork.leaderEpoch());
    } else if (offset < first) {
      partition.skip(offset, first);
    } else {
      throw new KafkaSetupException(
          "the job has read partition %d of topic %s up to offset %d, which is past its end. The"
              + " topic was made anew, or these brokers are another cluster's; start afresh",
          id.partition(), id.topic(), offset);
    }
    seek(partition);
  }

  /** Only an election truncates a log. One that is shorter without any is another topic's. */
  private boolean hasNewLeader(KafkaPartition partition) {
    try (Admin admin = topic.connect(Admin::create, Map.of(), Map.of())) {
      var ends = admin.listOffsets(Map.of(partition.id, OffsetSpec.latest()));
      int epoch = ends.partitionResult(partition.id).get().leaderEpoch().orElse(-1);
      return epoch > partition.epoch.orElse(-1);
    } catch (ExecutionException error) {
      throw new KafkaOutageException("the new leader of " + partition.id + " does not answer");
    } catch (InterruptedException cancelled) {
      throw new InterruptException(cancelled);
    }
  }

  /** Tells the group, if there is one. That is for those who watch its lag: no job needs it. */
  void commit(Map<TopicPartition, OffsetAndMetadata> offsets) {
    if (hasGroup() && !offsets.isEmpty()) {
      consumer.commitAsync(offsets, null);
    }
  }

  private boolean hasGroup() {
    return topic.settings.containsKey("group.id");
  }

  @Override
  public void close() {
    consumer.close(Duration.ofSeconds(1));
  }
}
