import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.header.Header;

/** How far a partition has been read, and its part of the next delivery: see deliveries.py. */
class KafkaPartition {
  static final long UNKNOWN = -1;
  static final int HEAD_BYTES = 12 * Long.BYTES;
  private static final int RECORD_BYTES = 3 * Long.BYTES;
  private static final byte[] NOTHING = {};

  /** How long the consumer may take to learn of records that the probe has seen. */
  private static final long STALE_LAG = 5000;

  final TopicPartition id;

  /** The consumer's next offset. It passes transactions' markers, and aborted records. */
  long position;

  /** The epoch of the leader that the log was last seen under, and the position at that time. */
  Optional<Integer> epoch;

  long epochAt;

  /** `position` and `epoch` when the last delivery went out. This is what a checkpoint stores. */
  long emitted;

  Optional<Integer> emittedEpoch;

  /** Whether the consumer has read all that it may until a transaction ends. */
  boolean hasNoLag;

  private final List<ConsumerRecord<byte[], byte[]>> records = new ArrayList<>();
  private final String idHeader;
  private long lostFrom = 0;
  private long lost = 0;
  private long truncatedFrom = 0;
  private long truncated = 0;

  /** Every record that was written before this time has been read. */
  private long readThrough = 0;

  /** The answer whose end is to be reached next. A busy reader never reaches the latest. */
  private KafkaProbe.Answer goal;

  KafkaPartition(KafkaTopic topic, int number, long offset, Optional<Integer> epoch) {
    id = new TopicPartition(topic.name, number);
    idHeader = topic.idHeader;
    moveTo(offset, epoch);
    emitted = offset;
    emittedEpoch = epoch;
  }

  void moveTo(long offset, Optional<Integer> epoch) {
    position = epochAt = offset;
    this.epoch = epoch;
  }

  /** Takes a record, and returns the bytes that it adds to the delivery. */
  int add(ConsumerRecord<byte[], byte[]> record) {
    records.add(record);
    moveTo(record.offset() + 1, record.leaderEpoch());
    return RECORD_BYTES + lengthOf(record);
  }

  /** The records from `from` up to `to` were deleted before they could be read. */
  void skip(long from, long to) {
    lostFrom = lost == 0 ? from : lostFrom;
    lost += to - from;
    moveTo(to, Optional.empty());
  }

  /** The records from `to` up to `from` were read, and a new leader has others in their place. */
  void rewind(long from, long to, Optional<Integer> epoch) {
    truncatedFrom = to;
    truncated += from - to;
    moveTo(to, epoch);
  }

  /** Writes the records and what is known of the partition. `answer` is null if it is unheard. */
  void emit(ByteBuffer out, KafkaProbe.Answer answer) {
    if (goal != null && answer != null && answer.end < goal.end) {
      goal = null; // The log was truncated, and may not reach that end again for long.
    }
    for (KafkaProbe.Answer next : new KafkaProbe.Answer[] {goal, answer}) {
      goal = next;
      if (goal != null && position < goal.end) {
        break;
      }
      readThrough = goal == null ? readThrough : goal.askedAt;
      goal = null;
    }
    boolean heard = answer != null;
    out.putLong(id.partition()).putLong(records.size()).putLong(lostFrom).putLong(lost);
    out.putLong(truncatedFrom).putLong(truncated);
    out.putLong(heard ? answer.askedAt : 0).putLong(heard ? answer.heardSince : 0);
    out.putLong(heard ? answer.outageAt : 0).putLong(readThrough);
    out.putLong(heard && position != UNKNOWN ? Math.max(answer.end - position, 0) : 0);
    boolean isStuck = heard && goal != null && answer.askedAt - goal.answeredAt > STALE_LAG;
    out.putLong(isStuck && hasNoLag ? 1 : 0);
    for (var record : records) {
      out.putLong(record.offset()).putLong(record.timestamp()).putLong(lengthOf(record));
    }
    records.forEach(record -> out.put(schemaIdOf(record)).put(messageOf(record)));
    records.clear();
    emitted = position;
    emittedEpoch = epoch;
    lost = truncated = 0;
  }

  private int lengthOf(ConsumerRecord<byte[], byte[]> record) {
    return schemaIdOf(record).length + messageOf(record).length;
  }

  private byte[] schemaIdOf(ConsumerRecord<byte[], byte[]> record) {
    boolean isWanted = idHeader != null && record.value() != null;
    Header header = isWanted ? record.headers().lastHeader(idHeader) : null;
    return header == null || header.value() == null ? NOTHING : header.value();
  }

  private static byte[] messageOf(ConsumerRecord<byte[], byte[]> record) {
    return record.value() == null ? NOTHING : record.value();
  }
}
