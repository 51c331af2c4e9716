import org.apache.flink.runtime.throwable.ThrowableAnnotation;
import org.apache.flink.runtime.throwable.ThrowableType;

/** A failure that no restart cures. Its message is written for the person who runs the job. */
@ThrowableAnnotation(ThrowableType.NonRecoverableError)
public class KafkaSetupException extends RuntimeException {
  private static final long serialVersionUID = 1;

  KafkaSetupException(String format, Object... arguments) {
    super(String.format(format, arguments));
  }

  static KafkaSetupException noTopic(KafkaTopic topic) {
    return new KafkaSetupException(
        "Kafka has no topic %s; check its name, or create it first", topic.name);
  }

  /** The brokers have turned the client away, or its settings cannot work. */
  static KafkaSetupException refused(Throwable error) {
    Throwable cause = error;
    while (cause.getCause() != null) {
      cause = cause.getCause();
    }
    String said = String.valueOf(cause).replaceAll("^[a-z.]+\\.|\\s+", " ").strip();
    if (said.contains("JAAS config")) {
      // Kafka quotes the word at which it stumbled, which may be part of a password.
      said = "its sasl.jaas.config is not of the form: Module required name=\"value\";";
    }
    return new KafkaSetupException(
        "Kafka's client cannot connect (%s); check `kafka_properties`", said);
  }
}
