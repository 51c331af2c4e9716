import json
from pathlib import Path

import apache_beam as beam
import pyarrow.parquet as pq
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.yaml import main, yaml_provider, yaml_transform

import fleet_beam as fb

FOLDER = Path(__file__).resolve().parents[3] / "pipelines" / "yaml"


def listed():
    return yaml_provider.merge_providers(
        yaml_provider.load_providers(str(FOLDER / "provider.yaml"))
    )


def test_the_example_writes_estimates_and_rejected_rows(orders, tmp_path):
    variables = json.dumps({"input": str(orders), "output": str(tmp_path / "out")})
    main.run([f"--yaml_pipeline_file={FOLDER / 'replay.yaml'}", f"--jinja_variables={variables}"])

    estimates = pq.read_table(tmp_path / "out" / "estimates").to_pylist()
    assert [(row["key"], row["time"].day, row["butterflies"]) for row in estimates] == [
        ("France", day, 1) for day in range(2, 9)
    ]
    assert pq.read_table(tmp_path / "out" / "rejected")["row"].to_pylist() == [6]


def test_rows_of_other_yaml_transforms_go_in_and_come_out():
    chain = """
        type: chain
        transforms:
          - type: Create
            config:
              elements: [{a: 1, b: x}, {a: 1, b: z}, {a: 2, b: x}, {a: 2, b: z}, {a: 3, b: z}]
          - type: EstimateButterflies
            config: {left: a, right: b, top: 1}
          - type: MapToFields
            config:
              language: python
              fields: {found: butterflies, rows: edges, most: "top_left[0].butterflies"}
    """
    with beam.Pipeline("FnApiRunner") as pipeline:
        rows = pipeline | yaml_transform.YamlTransform(chain, providers=listed())
        assert_that(rows | beam.Map(tuple), equal_to([(1, 5, 1)]))


def test_every_public_transform_is_listed():
    public = [getattr(fb, name) for name in fb.__all__]
    transforms = [
        each for each in public if isinstance(each, type) and issubclass(each, beam.PTransform)
    ]
    assert len(listed()) == len(transforms)
