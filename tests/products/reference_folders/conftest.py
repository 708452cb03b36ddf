"""A stand-in for the published data, on a loopback server."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pytest

PLUGIN = """
from dataclasses import replace
from charisdrp.products.instrument import ReferenceSource
from charisdrp.hookspecs import hookimpl
from charisdrp.instruments import MINI

@hookimpl
def charisdrp_instruments():
    source = ReferenceSource(base_url={url!r}, git_blob_ids={ids!r}, citation="Brandt et al. 2017")
    return [replace(MINI, name="TOY", instrume_pattern="^TOY$", reference_source=source)]
"""
FILES = {
    "TOY/mask.fits": b"mask",
    "TOY/H/lamsol.dat": b"solution in H",
    "TOY/H/hires_psflets_lam1500.fits": b"twin",
    "TOY/H/hires_psflets_lam1600.fits": b"twin",
    "TOY/K/lamsol.dat": b"solution in K",
    "TOY/K/hires_psflets_lam2100.fits": b"spot" * 1000,
}


class Handler(SimpleHTTPRequestHandler):
    def copyfile(self, source, target):
        self.server.served.append(self.path)
        content = source.read()
        target.write(content[: len(content) // 2] if self.path == self.server.cut_off else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def upstream(tmp_path, monkeypatch):
    """`folder` holds `files` and is served by `server`; `plugin` adds the instrument TOY, which pins them."""
    folder = tmp_path / "upstream"
    for name, content in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.served, server.cut_off = [], None
        url = f"http://127.0.0.1:{server.server_port}"
        ids = {name: hashlib.sha1(b"blob %d\0%s" % (len(data), data)).hexdigest() for name, data in FILES.items()}
        (tmp_path / "toy.py").write_text(PLUGIN.format(url=url, ids=ids))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("CHARISDRP_MIRROR", url)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield SimpleNamespace(folder=folder, files=FILES, server=server, plugin=["--plugin", tmp_path / "toy.py"])
        server.shutdown()
