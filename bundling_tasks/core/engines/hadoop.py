"""Hadoop's settings for an object store, so that Spark's executors reach it as the driver's own client does."""

import os
from collections.abc import Callable

from bundling_tasks.core import storage

S3A = "org.apache.hadoop.fs.s3a.S3AFileSystem"
HADOOPS_GS = "org.apache.hadoop.fs.gs.GoogleHadoopFileSystem"  # since Hadoop 3.5
GOOGLES_GS = "com.google.cloud.hadoop.fs.gcs.GoogleHadoopFileSystem"
JARS = {"s3": "hadoop-aws", "gs": "hadoop-gcp or gcs-connector"}
# Hadoop's own chain knows no profile and no web identity. The SDK's, which comes last here, does.
AWS_PROVIDERS = (
    "org.apache.hadoop.fs.s3a.TemporaryAWSCredentialsProvider",
    "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
    "software.amazon.awssdk.auth.credentials.DefaultCredentialsProvider",
)
# Hadoop 3.5 gives these defaults such as "64m", which Google's older connectors cannot read.
GOOGLES_SIZES = {
    "fs.gs.block.size": 64 << 20,
    "fs.gs.outputstream.buffer.size": 8 << 20,
    "fs.gs.inputstream.inplace.seek.limit": 8 << 20,
    "fs.gs.inputstream.min.range.request.size": 2 << 20,
}
# They name a profile or a file, and hold no secret. Spark passes on AWS's keys by itself.
PASSED_ON = ("AWS_PROFILE", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "GOOGLE_APPLICATION_CREDENTIALS")


def executor_environment() -> dict[str, str]:
    return {f"spark.executorEnv.{name}": os.environ[name] for name in PASSED_ON if name in os.environ}


def settings_for(uri: str, has_class: Callable[[str], bool]) -> dict[str, str] | None:
    """For an s3:// or gs:// location. None if Spark has no connector for it."""
    scheme, _, path = uri.partition("://")
    if scheme == "s3":
        return _s3(path.split("/")[0]) if has_class(S3A) else None
    settings = {"fs.gs.auth.type": "APPLICATION_DEFAULT"}  # both would otherwise take only a Compute Engine's own
    if has_class(GOOGLES_GS):
        return settings | {"fs.gs.impl": GOOGLES_GS} | {name: str(size) for name, size in GOOGLES_SIZES.items()}
    return settings | {"fs.gs.impl": HADOOPS_GS} if has_class(HADOOPS_GS) else None


def _s3(bucket: str) -> dict[str, str]:
    endpoint = os.environ.get("AWS_ENDPOINT_URL")
    settings = {
        "fs.s3a.aws.credentials.provider": ",".join(AWS_PROVIDERS),
        f"fs.s3a.bucket.{bucket}.endpoint.region": storage.s3_region(endpoint, bucket),
    }
    # A local store has no host name for each bucket.
    return settings | ({"fs.s3a.endpoint": endpoint, "fs.s3a.path.style.access": "true"} if endpoint else {})
