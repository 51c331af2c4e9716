import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.apache.beam.runners.core.construction.SerializablePipelineOptions;
import org.apache.beam.sdk.options.PipelineOptions;
import org.apache.beam.vendor.grpc.v1p69p0.io.grpc.CallOptions;
import org.apache.beam.vendor.grpc.v1p69p0.io.grpc.ManagedChannelBuilder;
import org.apache.beam.vendor.grpc.v1p69p0.io.grpc.MethodDescriptor;
import org.apache.beam.vendor.grpc.v1p69p0.io.grpc.StatusRuntimeException;
import org.apache.beam.vendor.grpc.v1p69p0.io.grpc.stub.ClientCalls;
import org.apache.flink.api.common.functions.RichFunction;
import org.apache.flink.api.common.state.ListStateDescriptor;
import org.apache.flink.api.common.typeutils.base.StringSerializer;
import org.apache.flink.runtime.state.FunctionInitializationContext;
import org.apache.flink.runtime.throwable.ThrowableAnnotation;
import org.apache.flink.runtime.throwable.ThrowableType;

/**
 * Keeps a packaged job's source from reading until the workers have said that the job may run.
 *
 * <p>Only Flink knows whether a job has restored any state, and only Python can read the output
 * folder. So PatchRunner has the source call this as it starts, and supervise/admission.py answers.
 */
public class Admission {
  /** Python sets all of these but the run's id: see options.py. */
  public interface Options extends PipelineOptions {
    String getRecordedOptions();

    void setRecordedOptions(String json);

    String getAdmission();

    void setAdmission(String json);

    String getRunId();

    void setRunId(String id);
  }

  /** Flink does not restart a job that fails with this. */
  @ThrowableAnnotation(ThrowableType.NonRecoverableError)
  public static class Refused extends RuntimeException {
    private static final long serialVersionUID = 1;

    Refused(String reason) {
      super(reason, null, false, false);
    }
  }

  private static final String STATE = "fleet-beam-options"; // Part of every savepoint.
  private static final int PATIENCE_SECONDS = 60;

  /** Stores the job's options in the source's state. A packaged job first asks whether it may. */
  public static void check(
      FunctionInitializationContext context,
      RichFunction source,
      SerializablePipelineOptions serialized)
      throws Exception {
    Options options = serialized.get().as(Options.class);
    if (options.getRecordedOptions() == null) {
      return;
    }
    var state =
        context
            .getOperatorStateStore()
            .getUnionListState(new ListStateDescriptor<>(STATE, StringSerializer.INSTANCE));
    if (options.getAdmission() != null) {
      var json = new ObjectMapper();
      var question = json.createObjectNode();
      question.set("job", json.readTree(options.getAdmission()));
      question.set("options", json.readTree(options.getRecordedOptions()));
      question.put("run", options.getRunId()).put("restored", context.isRestored());
      for (String stored : state.get()) {
        question.set("stored", json.readTree(stored));
      }
      ask(question.get("job").get("workers").asText(), question.toString());
    }
    boolean isFirst = source.getRuntimeContext().getTaskInfo().getIndexOfThisSubtask() == 0;
    state.update(isFirst ? List.of(options.getRecordedOptions()) : List.of());
  }

  private static void ask(String workers, String question) throws IOException {
    var method =
        MethodDescriptor.newBuilder(new Text(), new Text())
            .setType(MethodDescriptor.MethodType.UNARY)
            .setFullMethodName("fleet_beam.Workers/Admit")
            .build();
    var patiently =
        CallOptions.DEFAULT
            .withWaitForReady()
            .withDeadlineAfter(PATIENCE_SECONDS, TimeUnit.SECONDS);
    var channel =
        ManagedChannelBuilder.forTarget(workers).usePlaintext().proxyDetector(to -> null).build();
    String start = "run `python -m fleet_beam.runners.flink.workers` beside each task manager";
    try {
      String refusal = ClientCalls.blockingUnaryCall(channel, method, patiently, question);
      if (!refusal.isEmpty()) {
        throw new Refused(refusal);
      }
    } catch (StatusRuntimeException error) {
      switch (error.getStatus().getCode()) {
        case UNIMPLEMENTED:
          throw new Refused("The workers at " + workers + " are not of this release; " + start);
        case DEADLINE_EXCEEDED:
          throw new IOException("No Python workers answer at " + workers + "; " + start);
        default:
          throw new IOException(error.getStatus().getDescription());
      }
    } finally {
      channel.shutdownNow();
    }
  }

  private static class Text implements MethodDescriptor.Marshaller<String> {
    @Override
    public InputStream stream(String text) {
      return new ByteArrayInputStream(text.getBytes(StandardCharsets.UTF_8));
    }

    @Override
    public String parse(InputStream bytes) {
      try {
        return new String(bytes.readAllBytes(), StandardCharsets.UTF_8);
      } catch (IOException error) {
        throw new UncheckedIOException(error);
      }
    }
  }
}
