import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.apache.beam.runners.flink.translation.wrappers.streaming.io.UnboundedSourceWrapper;
import org.apache.beam.sdk.io.kafka.KafkaCheckpointMark;
import org.apache.beam.sdk.io.kafka.KafkaCheckpointMark.PartitionMark;
import org.apache.beam.sdk.values.KV;
import org.apache.flink.api.common.TaskInfo;
import org.apache.flink.api.common.functions.AggregateFunction;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.runtime.state.FunctionInitializationContext;
import org.apache.flink.streaming.api.operators.StreamingRuntimeContext;

/**
 * Gives each subtask its share of the topic, with the offsets of the checkpoint if there is one.
 *
 * <p>Beam's Flink runner restores a source whole, with the address and the partitions that it had
 * when the job first started. PatchRunner has it call this, which keeps only the offsets.
 */
public class KafkaOffsets {
  /** Rewrites the source's state, and returns whether the runner is to start from that state. */
  public static boolean assign(
      FunctionInitializationContext context,
      UnboundedSourceWrapper<?, ?> operator,
      ListState<KV<Object, KafkaCheckpointMark>> state)
      throws Exception {
    List<?> sources = operator.getSplitSources();
    if (sources.isEmpty() || !(sources.get(0) instanceof KafkaSource)) {
      return context.isRestored();
    }
    KafkaTopic topic = ((KafkaSource) sources.get(0)).topic;
    var runtime = (StreamingRuntimeContext) operator.getRuntimeContext();
    TaskInfo task = runtime.getTaskInfo();
    int subtasks = task.getNumberOfParallelSubtasks();
    var share =
        new KafkaSource(topic, task.getIndexOfThisSubtask(), subtasks, context.isRestored());

    List<PartitionMark> marks = new ArrayList<>();
    if (context.isRestored()) {
      String meeting =
          runtime.getOperatorUniqueID() + context.getRestoredCheckpointId() + subtasks;
      for (var offsets : pool(runtime, meeting, offsetsIn(state, topic)).values()) {
        offsets.forEach(
            (partition, place) -> {
              if (share.reads(partition)) {
                marks.add(new PartitionMark(topic.name, partition, place[0], place[1]));
              }
            });
      }
    }
    state.update(List.of(KV.of(share, new KafkaCheckpointMark(marks, Optional.empty()))));
    return true;
  }

  /** Each mark's two numbers. They go to the job manager, so they are in the JDK's classes. */
  private static Map<Integer, long[]> offsetsIn(
      ListState<KV<Object, KafkaCheckpointMark>> state, KafkaTopic topic) throws Exception {
    Map<Integer, long[]> offsets = new HashMap<>();
    for (var stored : state.get()) {
      for (PartitionMark mark : stored.getValue().getPartitions()) {
        if (!mark.getTopic().equals(topic.name)) {
          throw new KafkaSetupException(
              "the checkpoint is of topic %s, and cannot be resumed on topic %s",
              mark.getTopic(), topic.name);
        }
        offsets.put(
            mark.getPartition(), new long[] {mark.getNextOffset(), mark.getWatermarkMillis()});
      }
    }
    return offsets;
  }

  /** Flink deals the stored offsets out at random, so the subtasks pool them at the job manager. */
  private static Map<Integer, Map<Integer, long[]>> pool(
      StreamingRuntimeContext runtime, String meeting, Map<Integer, long[]> own) throws Exception {
    TaskInfo task = runtime.getTaskInfo();
    var entry = new HashMap<>(Map.of(task.getIndexOfThisSubtask(), own));
    while (true) {
      Map<Integer, Map<Integer, long[]>> all =
          runtime.getGlobalAggregateManager().updateGlobalAggregate(meeting, entry, new Union<>());
      if (all.size() == task.getNumberOfParallelSubtasks()) {
        return all;
      }
      Thread.sleep(100);
    }
  }

  private static class Union<K, V> implements AggregateFunction<Map<K, V>, Map<K, V>, Map<K, V>> {
    private static final long serialVersionUID = 1;

    @Override
    public Map<K, V> createAccumulator() {
      return new HashMap<>();
    }

    @Override
    public Map<K, V> add(Map<K, V> entries, Map<K, V> all) {
      return merge(all, entries);
    }

    @Override
    public Map<K, V> merge(Map<K, V> some, Map<K, V> others) {
      Map<K, V> all = new HashMap<>(some);
      all.putAll(others);
      return all;
    }

    @Override
    public Map<K, V> getResult(Map<K, V> all) {
      return all;
    }
  }
}
