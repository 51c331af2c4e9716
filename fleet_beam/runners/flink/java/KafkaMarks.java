import java.util.Optional;
import org.apache.beam.sdk.io.kafka.KafkaCheckpointMark.PartitionMark;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;

/**
 * How a checkpoint stores a place in a partition: its next offset, and the leader's epoch there.
 *
 * <p>Without the epoch, a job that restarts cannot tell that a new leader has written other records
 * at offsets that it has passed. KafkaIO's mark has no field for it, so it is stored in that of the
 * watermark, which is not needed, as 2^62 plus the epoch. Marks of earlier releases hold a time
 * there, which is far less.
 */
class KafkaMarks {
  private static final long EPOCH_BASE = 1L << 62;

  static PartitionMark toMark(KafkaPartition partition) {
    long epoch = partition.emittedEpoch.map(known -> EPOCH_BASE + known).orElse(0L);
    var id = partition.id;
    return new PartitionMark(id.topic(), id.partition(), partition.emitted, epoch);
  }

  static Optional<Integer> epochOf(PartitionMark mark) {
    long stored = mark.getWatermarkMillis();
    return stored < EPOCH_BASE ? Optional.empty() : Optional.of((int) (stored - EPOCH_BASE));
  }

  static OffsetAndMetadata toCommit(KafkaPartition partition) {
    return new OffsetAndMetadata(partition.emitted, partition.emittedEpoch, "");
  }
}
