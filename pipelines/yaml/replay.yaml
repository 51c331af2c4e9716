# Replays orders, and keeps the days on which a country's last week holds a butterfly.
#
#     python -m apache_beam.yaml.main --yaml_pipeline_file pipelines/yaml/replay.yaml \
#         --jinja_variables '{"input": "orders.parquet", "output": "out"}'
pipeline:
  transforms:
    - type: ReadEdges
      config:
        paths: "{{ input }}"
        left: customer
        right: product
        key: country
        time: invoiced_at

    - type: EstimateButterflies
      input: ReadEdges
      config:
        window: 7d
        every: 1d
        error_handling:
          output: rejected

    - type: Filter
      input: EstimateButterflies
      config:
        language: python
        keep: butterflies > 0

    - type: WriteEstimates
      input: Filter
      config:
        output: "{{ output }}"

    - type: WriteRejected
      input: EstimateButterflies.rejected
      config:
        output: "{{ output }}"

providers:
  - include: provider.yaml

options:
  runner: FnApiRunner
