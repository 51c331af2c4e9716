# For Flink's Kubernetes operator, 1.10 or later. Put in your own images and bucket.
apiVersion: flink.apache.org/v1beta1
kind: FlinkDeployment
metadata:
  name: fleet-beam-orders
spec:
  image: FLINK_IMAGE
  flinkVersion: v1_20
  serviceAccount: flink
  flinkConfiguration:
    taskmanager.numberOfTaskSlots: "2"
    execution.checkpointing.interval: 10s
    execution.checkpointing.dir: s3://my-bucket/orders/checkpoints
    execution.checkpointing.savepoint-dir: s3://my-bucket/orders/savepoints
    # A new job manager finds the latest checkpoint here.
    high-availability.type: kubernetes
    high-availability.storageDir: s3://my-bucket/orders/high-availability
    # The job keeps its state on the heap, and has little use for managed memory.
    taskmanager.memory.managed.fraction: "0.1"
    metrics.reporter.prom.factory.class: org.apache.flink.metrics.prometheus.PrometheusReporterFactory
    metrics.reporter.prom.port: "9249"
  job:
    jarURI: local:///opt/flink/usrlib/job.jar
    parallelism: 2
    # Under "stateless", the new job would find the old one's results, and refuse to start.
    upgradeMode: savepoint
  podTemplate:
    metadata:
      labels:
        app.kubernetes.io/name: fleet-beam
    spec:
      containers:
        - name: flink-main-container
          ports:
            - name: metrics
              containerPort: 9249
          envFrom:
            # AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, unless the pods have a role.
            - secretRef: {name: fleet-beam-storage, optional: true}
  jobManager:
    resource: {cpu: 1, memory: 2g}
  taskManager:
    resource: {cpu: 1, memory: 4g}
    podTemplate:
      spec:
        # Lists of the two templates are merged by position, so Flink's container comes first.
        containers:
          - name: flink-main-container
          - name: workers
            image: WORKERS_IMAGE
            args: ["--port=50000", "--processes=2"]  # One for each task slot.
            envFrom:
              - secretRef: {name: fleet-beam-storage, optional: true}
            resources:
              requests: {cpu: "2", memory: 2Gi}
              limits: {memory: 2Gi}
            # The workers listen on loopback, which only a command in the pod can reach.
            startupProbe:
              exec:
                command: &check [python, -m, fleet_beam.runners.flink.workers, --port=50000, --check]
              periodSeconds: 2
              timeoutSeconds: 10
              failureThreshold: 60
            livenessProbe:
              exec:
                command: *check
              periodSeconds: 30
              timeoutSeconds: 10
