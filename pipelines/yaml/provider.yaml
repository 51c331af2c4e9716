# Lists fleet-beam's transforms for Beam YAML. Copy it beside a pipeline, which names it thus:
#
#     providers:
#       - include: provider.yaml
#
# fleet-beam must be installed where the pipeline is launched, and on its workers.
- type: python
  config: {}
  transforms:
    ReadEdges: fleet_beam.ReadEdges
    ReadEdgesFromKafka: fleet_beam.ReadKafka
    ReadEdgesFromPubSub: fleet_beam.ReadPubSub
    EstimateButterflies: fleet_beam.yaml_provider.YamlEstimateButterflies
    WriteEstimates: fleet_beam.WriteEstimates
    WriteRejected: fleet_beam.WriteRejected
    Alerts: fleet_beam.Alerts
    WriteAlerts: fleet_beam.WriteAlerts
    WriteAlertsToKafka: fleet_beam.WriteAlertsToKafka
    Evidence: fleet_beam.Evidence
    WriteEvidence: fleet_beam.WriteEvidence
    Suspects: fleet_beam.Suspects
    WriteSuspects: fleet_beam.WriteSuspects
