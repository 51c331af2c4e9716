# Two images for one job: its Python workers, and Flink with its jar. Put the job's flags in
# package.sh, and build both from the project's root:
#
#     docker build --file pipelines/kubernetes/Dockerfile --target workers --tag WORKERS_IMAGE .
#     docker build --file pipelines/kubernetes/Dockerfile --target flink --tag FLINK_IMAGE .

ARG PYTHON=3.11
ARG FLINK=1.20

FROM python:${PYTHON}-bookworm AS wheel
WORKDIR /source
COPY pyproject.toml setup.py README.md LICENSE ./
COPY fleet_core fleet_core
COPY fleet_beam fleet_beam
RUN pip wheel --no-deps --wheel-dir /wheels .

FROM python:${PYTHON}-slim-bookworm AS installed
COPY --from=wheel /wheels /wheels
# For gs:// or Avro, add the extra gcp or avro.
RUN pip install --no-cache-dir "$(echo /wheels/*.whl)[s3]" && pip check

FROM installed AS workers
# The user of Flink's own image, so that both can write to a shared volume.
USER 9999:9999
ENTRYPOINT ["python", "-m", "fleet_beam.runners.flink.workers"]

# The jar holds pickled Python, so it is made by the very installation that the workers have.
FROM installed AS jar
RUN apt-get update && apt-get install --yes --no-install-recommends default-jdk-headless maven
ARG FLINK
COPY pipelines/kubernetes/package.sh /
RUN sh /package.sh --jar /job.jar --flink_version "${FLINK}"

FROM flink:${FLINK}-java17 AS flink
RUN mkdir plugins/s3 && cp opt/flink-s3-fs-presto-*.jar plugins/s3/
COPY --from=jar /job.jar /opt/flink/usrlib/job.jar
