import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.Serializable;
import java.io.StringReader;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.charset.CharacterCodingException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.function.Function;
import org.apache.kafka.common.KafkaException;
import org.apache.kafka.common.errors.AuthenticationException;

/**
 * A topic, and how to reach it. Python sends these fields as JSON: see io/kafka/client.py.
 *
 * <p>It lies in the job graph and in checkpoints, so it holds no secret. Those are read from a file
 * each time a client is made.
 */
public class KafkaTopic implements Serializable {
  private static final long serialVersionUID = 1;

  public String name;
  public Map<String, String> settings;

  /** The names of the settings that are secret, and the properties file that has their values. */
  public List<String> secrets;

  public String secretsFile;

  /** Where a new job starts, if the user has said so: earliest or latest. */
  public String start;

  /** The header whose value, a schema's id, is put before each message that has it; or null. */
  public String idHeader;

  /** Whether the brokers have let a client in since the task started. */
  transient volatile boolean wasAdmitted;

  static KafkaTopic fromJson(byte[] json) {
    try {
      return new ObjectMapper().readValue(json, KafkaTopic.class);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  /** Makes a client from the user's settings, over `defaults` and under `fixed`. */
  <T> T connect(
      Function<Map<String, Object>, T> client, Map<String, ?> defaults, Map<String, ?> fixed) {
    Map<String, Object> all = new HashMap<>(defaults);
    all.putAll(settings);
    all.putAll(readSecrets());
    all.putAll(fixed);
    try {
      return client.apply(all);
    } catch (KafkaException error) {
      var outage = KafkaOutageException.behind(error, settings.get("bootstrap.servers"));
      throw outage == null ? KafkaSetupException.refused(error) : outage;
    }
  }

  /**
   * The failure for a client that the brokers turn away. If they have let one in, its token may
   * have run out or its password have changed, and a restart fetches new ones.
   */
  RuntimeException turnedAway(Throwable error) {
    return wasAdmitted && error instanceof AuthenticationException
        ? new KafkaOutageException("Kafka no longer lets the job in, so it logs in again")
        : KafkaSetupException.refused(error);
  }

  private Map<String, String> readSecrets() {
    Map<String, String> values = new HashMap<>();
    if (secrets.isEmpty()) {
      return values;
    }
    Properties file = new Properties();
    try {
      file.load(new StringReader(decode(Files.readAllBytes(Path.of(secretsFile)))));
    } catch (IOException error) {
      throw new KafkaSetupException(
          "a task manager cannot read Kafka's passwords from %s; give `kafka_properties` as a"
              + " file that every task manager has at the same path",
          secretsFile);
    }
    for (String secret : secrets) {
      if (!file.containsKey(secret)) {
        throw new KafkaSetupException("%s on a task manager lacks %s", secretsFile, secret);
      }
      values.put(secret, file.getProperty(secret));
    }
    return values;
  }

  /** As io/kafka/properties.py does it. */
  private static String decode(byte[] bytes) {
    try {
      String text = StandardCharsets.UTF_8.newDecoder().decode(ByteBuffer.wrap(bytes)).toString();
      return text.replaceFirst("^\uFEFF", "");
    } catch (CharacterCodingException error) {
      return new String(bytes, StandardCharsets.ISO_8859_1);
    }
  }
}
