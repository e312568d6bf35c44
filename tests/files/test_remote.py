"""Real HTTP and S3 servers, on the loopback interface."""

import functools
import gzip
import http.server
import re
import threading
from pathlib import Path

import numpy as np
import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer

import mdflow as mf
from mdflow.files._remote import GuardedFileSystem
from tests.helpers import dump_text

pytestmark = pytest.mark.usefixtures("small_chunks")


def run(steps):
    return dump_text([[f"1 1 {(2 * step) % 10} 1 1", "2 2 5 5 5"] for step in steps], steps=steps).encode()


def assert_moves(traj, frames):
    assert traj.position.values[:, 0, 0].tolist() == list(range(0, 2 * frames, 2))


class Plain(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class Ranged(Plain):
    def do_GET(self):
        path, wanted = Path(self.translate_path(self.path)), re.match(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if not wanted or not path.is_file():
            return super().do_GET()
        data = path.read_bytes()[int(wanted[1]) : int(wanted[2]) + 1]
        self.send_response(206)
        self.send_header("Content-Length", len(data))
        self.end_headers()
        return self.wfile.write(data)


@pytest.fixture(params=[Plain, Ranged])
def site(request, tmp_path):
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(request.param, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_files_and_stores_over_http(site, put, tmp_path):
    put(run(range(6)), "a.dump")
    put(gzip.compress(run(range(6, 10))), "b.dump.gz")
    traj = mf.convert(
        [f"http://me:secret@{site}/a.dump?token=secret", f"http://{site}/b.dump.gz"], tmp_path / "run.zarr"
    )
    assert_moves(traj, 10)
    assert "secret" not in (tmp_path / "run.zarr" / "zarr.json").read_text()
    xr.testing.assert_identical(mf.open_trajectory(f"http://{site}/run.zarr"), traj)
    with pytest.raises(mf.InputError, match=r"c\.dump: no such file"):
        mf.open_trajectory(f"http://{site}/c.dump")


@pytest.fixture(scope="module")
def s3():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        options = {
            "endpoint_url": "http://{}:{}".format(*server.get_host_and_port()),
            "key": "dummy",
            "secret": "dummy",
        }
        s3fs.S3FileSystem(**options).mkdir("bucket")
        yield s3fs.S3FileSystem(**options, use_listings_cache=False), {"storage_options": options}
        server.stop()


def test_from_a_bucket_to_a_bucket(s3):
    fs, options = s3
    fs.pipe({"bucket/d.9": run(range(3)), "bucket/d.10": gzip.compress(run(range(3, 6)))})
    traj = mf.convert("s3://bucket/d.*", "s3://bucket/run.zarr", **options)
    assert_moves(traj, 6)
    mf.write(traj, "s3://bucket/out.dump.gz", **options)
    assert_moves(mf.open_trajectory("s3://bucket/out.dump.gz", **options), 6)
    with pytest.raises(mf.InputError, match="overwrite=True"):
        mf.write(traj, "s3://bucket/out.dump.gz", **options)
    assert [path for path in fs.find("bucket") if "partial" in path] == []


def test_revising_an_object_store(s3, put, monkeypatch):
    (fs, options), store = s3, "s3://bucket/revised.zarr"
    mf.convert(put(run(range(6))), store, **options)
    copy, restart = GuardedFileSystem.cp_file, put(run(range(4, 9)), "restart")

    def fail_from_positions_on(self, source, target):
        if "draft" in source and "/position/" in source:
            monkeypatch.setattr(GuardedFileSystem, "cp_file", disconnected)
            disconnected()
        copy(self, source, target)

    def disconnected(*_):
        raise OSError("the connection is lost")

    monkeypatch.setattr(GuardedFileSystem, "cp_file", fail_from_positions_on)
    with pytest.warns(mf.InputWarning, match="later run wins"), pytest.raises(OSError, match="is lost"):
        mf.convert(restart, store, append=True, **options)
    monkeypatch.setattr(GuardedFileSystem, "cp_file", copy)
    assert b"mdflow_undo" in fs.cat_file(f"{store}/zarr.json")
    assert_moves(mf.open_trajectory(store, **options), 6)
    with pytest.warns(mf.InputWarning, match="later run wins"):
        traj = mf.convert(restart, store, append=True, **options)
    traj = mf.add_fields(store, (2 * traj.position[..., 0]).rename("double"), **options)
    assert_moves(traj, 9)
    np.testing.assert_array_equal(traj.double[:, 0], 4 * np.arange(9))
    assert [path for path in fs.find(store) if ".mdflow-" in path] == []
