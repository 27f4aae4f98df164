from bundling_tasks.core.engines import hadoop


def test_either_connector_reads_google_storage():
    for connector in (hadoop.HADOOPS_GS, hadoop.GOOGLES_GS):
        assert hadoop.settings_for("gs://shop/lake", connector.__eq__)["fs.gs.impl"] == connector
    assert hadoop.settings_for("gs://shop/lake", lambda _: False) is None


def test_a_local_store_is_addressed_by_path(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:9000")
    monkeypatch.setattr(hadoop.storage, "s3_region", lambda endpoint, bucket: "eu-west-3")
    settings = hadoop.settings_for("s3://shop/lake", lambda _: True)
    assert settings["fs.s3a.path.style.access"] == "true"
    assert settings["fs.s3a.bucket.shop.endpoint.region"] == "eu-west-3"
