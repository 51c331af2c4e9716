import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import java.util.Scanner;
import org.apache.beam.sdk.io.kafka.KafkaCheckpointMark;
import org.apache.beam.sdk.util.CoderUtils;
import org.apache.kafka.common.errors.SaslAuthenticationException;

/** Runs a KafkaReader as Flink would, on the orders of test_reader.py. Each gets a line back. */
public class Driver {
  private static MockBroker broker;
  private static KafkaReader reader;

  public static void main(String[] args) {
    for (var orders = new Scanner(System.in); orders.hasNextLine(); ) {
      try {
        System.out.println("ok " + obey(orders.nextLine().split("\t")));
      } catch (Exception error) {
        System.out.println(error.toString().replace("\n", " "));
      }
    }
    System.exit(0);
  }

  private static Object obey(String[] order) throws Exception {
    var coder = new KafkaSource(null).getCheckpointMarkCoder();
    switch (order[0]) {
      case "broker":
        broker = new MockBroker();
        return broker.port();
      case "lead":
        broker.lead(
            Integer.parseInt(order[1]), Integer.parseInt(order[2]), Integer.parseInt(order[3]));
        return "";
      case "open":
        KafkaCheckpointMark mark =
            order.length > 2 ? CoderUtils.decodeFromBase64(coder, order[2]) : null;
        var source = new KafkaSource(KafkaTopic.fromJson(order[1].getBytes()), 0, 1, mark != null);
        reader = source.createReader(null, mark);
        return "";
      case "advance":
        List<String> deliveries = new ArrayList<>();
        while (reader.advance()) {
          deliveries.add(Base64.getEncoder().encodeToString(reader.getCurrent()));
        }
        return String.join(" ", deliveries);
      case "checkpoint":
        return CoderUtils.encodeToBase64(coder, reader.getCheckpointMark());
      case "turn away":
        throw reader.getCurrentSource().topic.turnedAway(new SaslAuthenticationException("expired"));
      default:
        if (reader != null) {
          reader.close();
        }
        reader = null;
        return "";
    }
  }
}
