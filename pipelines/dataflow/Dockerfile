# One image for the Flex Template's launcher and for the workers. Build it from the project's root:
#
#     docker build --platform linux/amd64 --file pipelines/dataflow/Dockerfile \
#         --build-arg LAUNCHER=LAUNCHER_IMAGE --tag IMAGE .
#
# LAUNCHER_IMAGE is Google's dataflow-templates-base/python311-template-launcher-base, by its full
# name, with the tag that you have chosen to trust.

ARG PYTHON=3.11
ARG BEAM=2.78.0
ARG LAUNCHER

FROM ${LAUNCHER} AS launcher
FROM apache/beam_python${PYTHON}_sdk:${BEAM} AS beam

FROM python:${PYTHON} AS wheel
WORKDIR /source
COPY pyproject.toml setup.py README.md LICENSE ./
COPY fleet_core fleet_core
COPY fleet_beam fleet_beam
RUN pip wheel --no-deps --wheel-dir /wheels .

FROM python:${PYTHON}-slim
ARG BEAM
COPY --from=wheel /wheels /wheels
RUN pip install --no-cache-dir "apache-beam[gcp]==${BEAM}" /wheels/*.whl && pip check
COPY --from=beam /opt/apache/beam /opt/apache/beam
COPY --from=launcher /opt/google/dataflow/python_template_launcher /opt/google/dataflow/
COPY pipelines/dataflow/job.py /template/job.py
ENV FLEX_TEMPLATE_PYTHON_PY_FILE=/template/job.py

# Workers start here. Dataflow starts the launcher by its path.
ENTRYPOINT ["/opt/apache/beam/boot"]
