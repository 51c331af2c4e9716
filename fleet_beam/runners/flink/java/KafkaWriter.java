import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import org.apache.beam.sdk.transforms.DoFn;
import org.apache.beam.sdk.values.KV;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.Producer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.errors.AuthenticationException;
import org.apache.kafka.common.errors.AuthorizationException;
import org.apache.kafka.common.errors.TimeoutException;
import org.apache.kafka.common.errors.UnknownTopicOrPartitionException;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/**
 * Writes keys and values to a topic, at least once: a bundle ends when the brokers have them all.
 *
 * <p>It stands in for Beam's KafkaIO, which would put the passwords in the job graph.
 */
public class KafkaWriter extends DoFn<KV<byte[], byte[]>, byte[]> {
  private static final Map<String, ?> FIXED =
      Map.of(
          "key.serializer", ByteArraySerializer.class,
          "value.serializer", ByteArraySerializer.class);

  private final KafkaTopic topic;
  private transient Producer<byte[], byte[]> producer;
  private transient List<Future<?>> sent;

  KafkaWriter(KafkaTopic topic) {
    this.topic = topic;
  }

  /** Else a wrong name would show only with the first alert, which may be weeks away. */
  @Setup
  public void checkTopic() {
    Map<String, Object> impatient = new HashMap<>(FIXED);
    impatient.put("max.block.ms", KafkaProbe.DENIAL);
    try (Producer<?, ?> asking = topic.connect(KafkaProducer::new, Map.of(), impatient)) {
      asking.partitionsFor(topic.name);
      topic.wasAdmitted = true;
    } catch (KafkaOutageException passing) {
      // The first alert tries again.
    } catch (AuthenticationException | AuthorizationException error) {
      throw KafkaSetupException.refused(error);
    } catch (TimeoutException error) {
      // Without this cause the brokers are only out of reach, which may pass.
      if (error.getCause() instanceof UnknownTopicOrPartitionException) {
        throw KafkaSetupException.noTopic(topic);
      }
    }
  }

  @StartBundle
  public void start() {
    sent = new ArrayList<>();
  }

  @ProcessElement
  public void write(ProcessContext context) {
    if (producer == null) {
      producer = topic.connect(KafkaProducer::new, Map.of(), FIXED);
    }
    KV<byte[], byte[]> record = context.element();
    sent.add(producer.send(new ProducerRecord<>(topic.name, record.getKey(), record.getValue())));
  }

  @FinishBundle
  public void finish() throws ExecutionException, InterruptedException {
    if (producer != null) {
      producer.flush();
    }
    for (Future<?> record : sent) {
      try {
        record.get();
      } catch (ExecutionException error) {
        Throwable cause = error.getCause();
        if (cause instanceof AuthenticationException || cause instanceof AuthorizationException) {
          throw topic.turnedAway(cause);
        }
        throw error;
      }
    }
  }

  @Teardown
  public void close() {
    if (producer != null) {
      producer.close(Duration.ZERO);
    }
  }
}
