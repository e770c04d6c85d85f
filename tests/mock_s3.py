"""moto's S3 on loopback, with dummy keys, and a hook for faults."""

import logging
import os
import threading

import boto3
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

SECRET = "not-a-real-secret-5f3a"


def serve_bucket(monkeypatch):
    """Yields the bucket `stores`. Its `fault(method, path)` may say that a request is "refused" with a 503, or is
    carried out and yet "unanswered"."""
    moto, bucket = DomainDispatcherApplication(create_backend_app), None

    def application(request, respond):
        fault = bucket and bucket.fault(request["REQUEST_METHOD"], request["PATH_INFO"])
        if not fault:
            return moto(request, respond)
        if fault == "unanswered":
            list(moto(request, lambda *_: None))
        respond("503 Slow Down", [("Content-Length", "0")])
        return []

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.server_port}"
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    # With keys given nothing looks for a machine's role; were it to, it would ask this same server.
    settings = {"ENDPOINT_URL": endpoint, "ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": SECRET, "REGION": "us-east-1"}
    for name, value in (settings | {"EC2_METADATA_DISABLED": "true", "METADATA_ENDPOINT": endpoint}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    made = boto3.Session().resource("s3", endpoint_url=endpoint, region_name="us-east-1").create_bucket(Bucket="stores")
    made.fault = lambda method, path: None
    yield (bucket := made)
    bucket = None
    made.objects.delete()
    server.shutdown()
