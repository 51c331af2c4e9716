import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.UUID;
import org.apache.beam.model.pipeline.v1.RunnerApi.Pipeline;
import org.apache.beam.runners.flink.FlinkPipelineOptions;
import org.apache.beam.runners.flink.FlinkPipelineRunner;
import org.apache.beam.runners.fnexecution.provisioning.JobInfo;
import org.apache.beam.sdk.io.FileSystems;
import org.apache.beam.sdk.options.PipelineOptionsFactory;
import org.apache.beam.sdk.options.PortablePipelineOptions;
import org.apache.beam.sdk.util.construction.PipelineOptionsTranslation;
import org.apache.flink.configuration.CheckpointingOptions;
import org.apache.flink.configuration.ReadableConfig;
import org.apache.flink.configuration.TaskManagerOptions;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.slf4j.LoggerFactory;

/**
 * The main class of a jar from `fleet-beam package`. It fits the job to the cluster and submits it.
 *
 * <p>Beam's own main class runs a jar with the options that it was built with, and nothing else.
 */
public class PackagedJob {
  public static void main(String[] args) throws Exception {
    if (args.length > 0) {
      throw new IllegalArgumentException(
          "This job takes no arguments; give its options to `fleet-beam package`.");
    }
    FileSystems.setDefaultPipelineOptions(PipelineOptionsFactory.create());
    String json = new String(resource("options.json"), StandardCharsets.UTF_8);
    var options = PipelineOptionsTranslation.fromJson(json).as(FlinkPipelineOptions.class);
    var cluster = StreamExecutionEnvironment.getExecutionEnvironment().getConfiguration();
    var portable = options.as(PortablePipelineOptions.class);
    if (portable.getSdkWorkerParallelism() == 0) {
      portable.setSdkWorkerParallelism(cluster.get(TaskManagerOptions.NUM_TASK_SLOTS));
    }

    // Flink keeps this through restarts and failovers. Its own id cannot tell one submission from
    // the next, since under high availability it follows from the cluster's name.
    String run = UUID.randomUUID().toString();
    options.as(Admission.Options.class).setRunId(run);

    var job =
        JobInfo.create(run, options.getJobName(), "", PipelineOptionsTranslation.toProto(options));
    // Only now, since a number that Java has set would reach the workers as 1000.0.
    if (options.isStreaming()) {
      fitCheckpoints(options, cluster);
    }
    new FlinkPipelineRunner(options, null, List.of())
        .run(Pipeline.parseFrom(resource("pipeline.pb")), job);
  }

  private static void fitCheckpoints(FlinkPipelineOptions options, ReadableConfig cluster) {
    cluster
        .getOptional(CheckpointingOptions.CHECKPOINTING_INTERVAL)
        .ifPresent(interval -> options.setCheckpointingInterval(interval.toMillis()));
    if (options.getStateBackendStoragePath() == null
        && cluster.getOptional(CheckpointingOptions.CHECKPOINTS_DIRECTORY).isEmpty()) {
      LoggerFactory.getLogger(PackagedJob.class)
          .warn(
              "Checkpoints stay in the job manager's memory, and fail beyond 5 MB. Set"
                  + " execution.checkpointing.dir to a folder that all machines can write to.");
    }
  }

  private static byte[] resource(String name) throws Exception {
    try (InputStream file = PackagedJob.class.getResourceAsStream("/fleet-beam/" + name)) {
      return file.readAllBytes();
    }
  }
}
