# One image for Airflow and for Spark's master and workers, so that their versions always agree.
FROM python:3.11.13-slim-bookworm

# Debian keeps only the newest build of a package, so its versions cannot be pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless g++ procps \
    && rm -rf /var/lib/apt/lists/*

COPY . /src
# GPU=true adds TensorFlow's CUDA libraries.
ARG GPU=false
RUN UV_NO_CACHE=1 /src/docker/install /src /opt/bundling "$GPU" \
    && useradd --uid 50000 --gid 0 --create-home bundling \
    && chmod g=u /etc/passwd \
    && install -d -m 775 -o bundling -g 0 /airflow /airflow/dags /airflow/logs /shop

ENV PATH=/opt/bundling/bin:$PATH \
    HOME=/tmp \
    AIRFLOW_HOME=/airflow \
    AIRFLOW__CORE__LOAD_EXAMPLES=false \
    BUNDLING_CONFIG=/shop/bundling.toml
USER 50000
WORKDIR /shop
ENTRYPOINT ["/src/docker/entrypoint"]
CMD ["bundling", "--help"]
