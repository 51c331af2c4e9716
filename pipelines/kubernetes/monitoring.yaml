# For the Prometheus operator. The limits suit a tick every few minutes.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: fleet-beam
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: fleet-beam
  podMetricsEndpoints:
    - port: metrics
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: fleet-beam
spec:
  groups:
    - name: fleet-beam
      rules:
        - alert: FleetBeamLags
          # The lag is -1 while a partition has no watermark at all.
          expr: >-
            flink_taskmanager_job_task_operator_fleet_beam_watermark_lag_ms > 300000
            or flink_taskmanager_job_task_operator_fleet_beam_watermark_lag_ms == -1
          for: 5m
          annotations:
            summary: A partition is over five minutes behind. If it is stuck, the log says why.
        - alert: FleetBeamIsStuck
          # A step that waits, as for its output folder, also stops the lag from being updated.
          expr: delta(flink_taskmanager_job_task_currentInputWatermark[10m]) == 0
          for: 5m
          annotations:
            summary: A step's watermark stands still, so no tick closes.
        - alert: FleetBeamIsDown
          expr: absent(flink_taskmanager_job_task_operator_fleet_beam_watermark_lag_ms)
          for: 5m
          annotations:
            summary: No job reports its lag. It has stopped, or cannot start.
