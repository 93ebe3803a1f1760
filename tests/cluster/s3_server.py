"""moto's S3 on loopback, behind a gate that counts traffic and can spoil it."""

import logging
import threading
import time

import boto3
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server


class Server:
    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        self._moto, self._lock = create_backend_app("s3"), threading.Lock()
        self._server = make_server("127.0.0.1", 0, self._gate, threaded=True)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._server.port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_REGION": "us-east-1",
        }
        self.client = boto3.client(
            "s3",
            "us-east-1",
            endpoint_url=self.environment["AWS_ENDPOINT_URL"],
            aws_access_key_id="dummy",
            aws_secret_access_key="dummy",
        )
        self.reset()

    def reset(self, fault=None, delay=0):
        """`fault(number, method, path)` gives "503", "403", "cut" or None for each request."""
        self.fault, self.delay = fault, delay
        self.requests = self.bytes = self.faults = self.running = self.most_running = 0

    def close(self):
        self._server.shutdown()

    def keys(self, bucket):
        return [entry["Key"] for entry in self.client.list_objects_v2(Bucket=bucket).get("Contents", [])]

    def _gate(self, request, start):
        with self._lock:
            self.requests += 1
            self.running += 1
            self.most_running = max(self.most_running, self.running)
            fault = self.fault and self.fault(self.requests, request["REQUEST_METHOD"], request["PATH_INFO"])
            self.faults += bool(fault)
        time.sleep(self.delay)
        # One at a time: moto's objects are not safe to read from several threads.
        with self._lock:
            if fault in ("503", "403"):
                request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
                start(f"{fault} No", [("Content-Length", "0")])
                body = b""
            else:
                body = b"".join(self._moto(request, start))
            self.running -= 1
            self.bytes += len(body)
        # The server closes the connection after each answer, here before the promised length.
        return [body[: len(body) // 2] if fault == "cut" else body]
