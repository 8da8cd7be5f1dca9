"""A real S3 server on loopback, and the variables that lead to it and nowhere else."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
from pyarrow import fs

from tests.system import live

WEED = shutil.which("weed", path=f"{sys.prefix}/s3/bin{os.pathsep}{os.environ['PATH']}")
needs_s3 = pytest.mark.skipif(not WEED, reason="SeaweedFS's weed is not installed")
KEY = "test-key-id"
SECRET = "test-secret-that-must-not-be-kept"
BUCKET = "city"


def variables(port):
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


@contextmanager
def serving(folder):
    """Yield the variables of a server that has one empty bucket."""
    credentials = [{"accessKey": KEY, "secretKey": SECRET}]
    identity = {"name": "test", "credentials": credentials, "actions": ["Admin"]}
    reader = {"name": "anonymous", "actions": ["Read"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity, reader]}))
    parts = ("master", "volume", "filer", "s3")
    ports = {f"{part}.port{kind}": live.free_port() for part in parts for kind in ("", ".grpc")}
    options = ports | {
        "dir": folder,
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "master.telemetry": "false",
        "master.volumeSizeLimitMB": 200,
        "master.peers": "none",
        "volume.max": 30,
        "s3.config": folder / "s3.json",
        "s3.port.iceberg": 0,
    }
    command = [WEED, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]
    own = variables(ports["s3.port"])

    def takes_a_file():
        with suppress(OSError):
            system = fs.S3FileSystem(
                allow_bucket_creation=True,
                region="us-east-1",
                endpoint_override=own["AWS_ENDPOINT_URL"],
            )
            system.create_dir(BUCKET)
            with system.open_output_stream(f"{BUCKET}/ready") as file:
                file.write(b"yes")
            return True

    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, stdout=log, stderr=log, cwd=folder) as server,
    ):
        try:
            with pytest.MonkeyPatch.context() as patch:
                for name, value in own.items():
                    patch.setenv(name, value)
                live.eventually(takes_a_file, 120)
            yield own
        finally:
            server.kill()
