import java.net.SocketException;
import java.net.SocketTimeoutException;
import java.net.UnknownHostException;

/**
 * A failure that may pass, so Flink restarts the job.
 *
 * <p>It has no cause, since Kafka's own exception would be taken for a wrong setting.
 */
public class KafkaOutageException extends RuntimeException {
  private static final long serialVersionUID = 1;

  KafkaOutageException(String message) {
    super(message);
  }

  /** What kept a client from being made, if that may pass; or else null. */
  static KafkaOutageException behind(Throwable error, String servers) {
    for (Throwable cause = error; cause != null; cause = cause.getCause()) {
      String said = String.valueOf(cause.getMessage());
      if (said.contains("No resolvable bootstrap urls")) {
        return new KafkaOutageException("no address is known for Kafka's brokers at " + servers);
      }
      // Kafka's client logs the service's answer, and does not pass it on.
      if (said.contains("retrieving token")) {
        return new KafkaOutageException(
            "Kafka's token service gave no token; the task manager's log has its answer");
      }
      if (cause instanceof UnknownHostException
          || cause instanceof SocketException
          || cause instanceof SocketTimeoutException) {
        return new KafkaOutageException("Kafka's login service cannot be reached (" + said + ")");
      }
    }
    return null;
  }
}
