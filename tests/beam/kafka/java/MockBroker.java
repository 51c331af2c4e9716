import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.apache.kafka.common.compress.Compression;
import org.apache.kafka.common.header.Header;
import org.apache.kafka.common.header.internals.RecordHeader;
import org.apache.kafka.common.message.*;
import org.apache.kafka.common.protocol.*;
import org.apache.kafka.common.record.MemoryRecords;
import org.apache.kafka.common.record.SimpleRecord;
import org.apache.kafka.common.requests.*;

/** The leader of the one partition of topic `t`, on loopback. A message says who wrote it where. */
class MockBroker {
  private static final Map<ApiKeys, Integer> VERSIONS =
      Map.of(
          ApiKeys.API_VERSIONS, 3,
          ApiKeys.METADATA, 9,
          ApiKeys.LIST_OFFSETS, 6,
          ApiKeys.OFFSET_FOR_LEADER_EPOCH, 4,
          ApiKeys.FETCH, 11);

  private final ServerSocket server = new ServerSocket(0, 50, InetAddress.getLoopbackAddress());

  /** The epoch in which each record was written. */
  private final List<Integer> log = new ArrayList<>();

  private int epoch = 0;

  MockBroker() throws IOException {
    new Thread(this::accept).start();
  }

  int port() {
    return server.getLocalPort();
  }

  synchronized int end() {
    return log.size();
  }

  /** The leader of `epoch` has the first `kept` records, and writes `written` more. */
  synchronized void lead(int epoch, int kept, int written) {
    this.epoch = epoch;
    log.subList(kept, log.size()).clear();
    while (log.size() < kept + written) {
      log.add(epoch);
    }
  }

  private void accept() {
    try {
      while (true) {
        Socket client = server.accept();
        new Thread(() -> talk(client)).start();
      }
    } catch (IOException error) {
      throw new IllegalStateException(error);
    }
  }

  private void talk(Socket client) {
    try (client) {
      client.setTcpNoDelay(true);
      var in = new DataInputStream(client.getInputStream());
      var out = new DataOutputStream(client.getOutputStream());
      while (true) {
        var bytes = ByteBuffer.wrap(in.readNBytes(in.readInt()));
        var header = RequestHeader.parse(bytes);
        short version = header.apiVersion();
        Thread.sleep(header.apiKey() == ApiKeys.FETCH ? 20 : 2);
        var data = answer(AbstractRequest.parseRequest(header.apiKey(), version, bytes).request);
        var reply = header.toResponseHeader();
        var sent = RequestUtils.serialize(reply.data(), reply.headerVersion(), data, version);
        out.writeInt(sent.remaining());
        out.write(sent.array(), sent.arrayOffset(), sent.remaining());
      }
    } catch (IOException | InterruptedException hungUp) {
      // The client is done.
    }
  }

  private synchronized ApiMessage answer(AbstractRequest request) {
    if (request instanceof FetchRequest) {
      return fetch(((FetchRequest) request).data().topics().get(0).partitions().get(0));
    }
    if (request instanceof ListOffsetsRequest) {
      long time = ((ListOffsetsRequest) request).topics().get(0).partitions().get(0).timestamp();
      return endOfLog(time == ListOffsetsRequest.LATEST_TIMESTAMP);
    }
    if (request instanceof OffsetsForLeaderEpochRequest) {
      var topics = ((OffsetsForLeaderEpochRequest) request).data().topics();
      return endOfEpoch(topics.iterator().next().partitions().get(0).leaderEpoch());
    }
    return request instanceof MetadataRequest ? metadata() : versions();
  }

  private ApiMessage versions() {
    var data = new ApiVersionsResponseData();
    for (var api : VERSIONS.entrySet()) {
      var range = new ApiVersionsResponseData.ApiVersion().setApiKey(api.getKey().id);
      data.apiKeys().add(range.setMaxVersion(api.getValue().shortValue()));
    }
    return data;
  }

  private ApiMessage metadata() {
    var data = new MetadataResponseData();
    var self = new MetadataResponseData.MetadataResponseBroker().setHost("127.0.0.1");
    data.brokers().add(self.setPort(port()));
    var partition = new MetadataResponseData.MetadataResponsePartition().setLeaderEpoch(epoch);
    var topic = new MetadataResponseData.MetadataResponseTopic().setName("t");
    data.topics().add(topic.setPartitions(List.of(partition)));
    return data.setControllerId(0);
  }

  private ApiMessage endOfLog(boolean latest) {
    var partition = new ListOffsetsResponseData.ListOffsetsPartitionResponse();
    partition.setOffset(latest ? end() : 0).setLeaderEpoch(latest ? epoch : -1);
    var topic = new ListOffsetsResponseData.ListOffsetsTopicResponse().setName("t");
    return new ListOffsetsResponseData().setTopics(List.of(topic.setPartitions(List.of(partition))));
  }

  private ApiMessage endOfEpoch(int asked) {
    var partition = new OffsetForLeaderEpochResponseData.EpochEndOffset();
    if (asked <= epoch) {
      partition.setLeaderEpoch(asked).setEndOffset(log.stream().filter(e -> e <= asked).count());
    }
    var data = new OffsetForLeaderEpochResponseData();
    var topic = new OffsetForLeaderEpochResponseData.OffsetForLeaderTopicResult().setTopic("t");
    data.topics().add(topic.setPartitions(List.of(partition)));
    return data;
  }

  private ApiMessage fetch(FetchRequestData.FetchPartition asked) {
    int offset = (int) asked.fetchOffset();
    var partition = new FetchResponseData.PartitionData().setRecords(MemoryRecords.EMPTY);
    partition.setHighWatermark(end()).setLastStableOffset(end());
    if (asked.currentLeaderEpoch() < epoch) {
      partition.setErrorCode(Errors.FENCED_LEADER_EPOCH.code());
    } else if (offset > end()) {
      partition.setErrorCode(Errors.OFFSET_OUT_OF_RANGE.code());
    } else if (offset < end()) {
      int writer = log.get(offset);
      var records = new SimpleRecord[log.lastIndexOf(writer) + 1 - offset];
      for (int n = 0; n < records.length; n++) {
        Header[] headers = {new RecordHeader("id", "id:".getBytes())};
        records[n] = new SimpleRecord(1L, null, (writer + "@" + (offset + n)).getBytes(), headers);
      }
      partition.setRecords(MemoryRecords.withRecords(offset, Compression.NONE, writer, records));
    }
    var topic = new FetchResponseData.FetchableTopicResponse().setTopic("t");
    return new FetchResponseData().setResponses(List.of(topic.setPartitions(List.of(partition))));
  }
}
