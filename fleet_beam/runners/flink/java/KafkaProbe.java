import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ExecutionException;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.DescribeTopicsOptions;
import org.apache.kafka.clients.admin.ListOffsetsOptions;
import org.apache.kafka.clients.admin.ListOffsetsResult.ListOffsetsResultInfo;
import org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.errors.AuthenticationException;
import org.apache.kafka.common.errors.AuthorizationException;
import org.apache.kafka.common.errors.InvalidTopicException;
import org.apache.kafka.common.errors.UnknownTopicOrPartitionException;

/**
 * Asks the brokers, four times a second, which partitions the topic has and where each one ends.
 *
 * <p>A consumer cannot tell a silent partition from one that it does not hear. An answer here can.
 * Ends include the records of open transactions. Times are this machine's, in milliseconds.
 */
class KafkaProbe implements AutoCloseable {
  static final long INTERVAL = 250;

  /** A longer gap between answers is an outage. The first answer has more time, for handshakes. */
  private static final int GAP = 2000;

  private static final int FIRST_GAP = 15_000;

  /** A broker that has just started, or just made the topic, may deny for a while that it exists. */
  static final long DENIAL = 10_000;

  /** What a partition's leader last said. */
  static class Answer {
    final long askedAt;
    final long answeredAt = System.currentTimeMillis();
    final long end;
    final Optional<Integer> epoch;

    /** When the first answer came, or the first after the latest outage. */
    final long heardSince;

    /** The last time that it was heard before that outage, or 0 if there has been none. */
    final long outageAt;

    Answer(long askedAt, ListOffsetsResultInfo said, Answer previous, long firstAskedAt) {
      this.askedAt = askedAt;
      end = said.offset();
      epoch = said.leaderEpoch();
      if (previous == null) {
        heardSince = answeredAt;
        outageAt = answeredAt - firstAskedAt > FIRST_GAP ? firstAskedAt : 0;
      } else if (answeredAt - previous.answeredAt > GAP) {
        heardSince = answeredAt;
        outageAt = previous.askedAt;
      } else {
        heardSince = previous.heardSince;
        outageAt = previous.outageAt;
      }
    }
  }

  /** The answers of one round. No partition but the first `partitions` existed at `listedAt`. */
  static class Round {
    final long listedAt;
    final int partitions;
    final Map<Integer, Answer> answers;

    Round(long listedAt, int partitions, Map<Integer, Answer> answers) {
      this.listedAt = listedAt;
      this.partitions = partitions;
      this.answers = Map.copyOf(answers);
    }
  }

  private final KafkaSource source;
  private final Admin admin;
  private final Thread thread = new Thread(this::run, "kafka-probe");
  private final long startedAt = System.currentTimeMillis();
  private volatile Round latest = new Round(0, 0, Map.of());
  private volatile RuntimeException failure;
  private long deniedSince = 0;

  KafkaProbe(KafkaSource source) {
    this.source = source;
    admin = source.topic.connect(Admin::create, Map.of(), Map.of());
    thread.setDaemon(true);
    thread.start();
  }

  Round latest() {
    if (failure != null) {
      throw failure;
    }
    return latest;
  }

  private void run() {
    try {
      while (true) {
        long now = System.currentTimeMillis();
        try {
          latest = ask(now);
          deniedSince = 0;
        } catch (ExecutionException error) {
          failIfHopeless(error.getCause(), now);
        }
        Thread.sleep(Math.max(now + INTERVAL - System.currentTimeMillis(), 0));
      }
    } catch (InterruptedException closed) {
      // The reader is done.
    } catch (RuntimeException error) {
      failure = error;
    }
  }

  private Round ask(long now) throws ExecutionException, InterruptedException {
    String topic = source.topic.name;
    var listing =
        admin.describeTopics(List.of(topic), new DescribeTopicsOptions().timeoutMs(FIRST_GAP));
    int partitions = listing.topicNameValues().get(topic).get().partitions().size();
    source.topic.wasAdmitted = true;

    Map<TopicPartition, OffsetSpec> questions = new HashMap<>();
    for (int number : source.shareOf(partitions)) {
      questions.put(new TopicPartition(topic, number), OffsetSpec.latest());
    }
    var ends = admin.listOffsets(questions, new ListOffsetsOptions().timeoutMs(FIRST_GAP));
    Map<Integer, Answer> answers = new HashMap<>(latest.answers);
    long firstAskedAt = latest.listedAt == 0 ? startedAt : now;
    for (TopicPartition partition : questions.keySet()) {
      try {
        var end = ends.partitionResult(partition).get();
        int number = partition.partition();
        answers.put(number, new Answer(now, end, answers.get(number), firstAskedAt));
      } catch (ExecutionException error) {
        failIfHopeless(error.getCause(), now);
      }
    }
    return new Round(now, partitions, answers);
  }

  private void failIfHopeless(Throwable cause, long now) {
    if (cause instanceof AuthenticationException || cause instanceof AuthorizationException) {
      throw source.topic.turnedAway(cause);
    }
    boolean denied =
        cause instanceof UnknownTopicOrPartitionException || cause instanceof InvalidTopicException;
    deniedSince = !denied ? 0 : deniedSince == 0 ? System.currentTimeMillis() : deniedSince;
    if (denied && now - deniedSince > DENIAL) {
      throw KafkaSetupException.noTopic(source.topic);
    }
  }

  @Override
  public void close() {
    thread.interrupt();
    admin.close(Duration.ZERO);
  }
}
