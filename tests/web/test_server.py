"""The server's guards, its memory and its command."""

import ast
import gc
import json
import os
import socket
import time
import weakref
import webbrowser
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

import deblur
from deblur._io import images
from deblur._web import routes
from deblur._web.server import browsing
from deblur._web.wording import plain


def ask(address, path="", method="GET", body=None, **headers):
    """Return the status and the body. A path that starts with a slash leaves the token out."""
    parts = urlsplit(address)
    connection = HTTPConnection(parts.netloc, timeout=60)
    body = json.dumps(body) if isinstance(body, dict) else body
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    try:
        connection.request(method, path if path.startswith("/") else parts.path + path, body, headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def finished(address):
    state = json.loads(ask(address, "state")[1])
    while state["phase"] not in ("done", "failed"):
        state = json.loads(ask(address, f"state?seen={state['version']}")[1])
    return state


@pytest.mark.quick
def test_only_its_own_page_with_the_token_is_answered(serve, photo):
    address = serve(photo, "none")
    own, base = urlsplit(address).netloc, f"pictures/{finished(address)['picture']}/"
    for path in ("", "main.js", "state", f"{base}result", f"{base}tiles/before/0/0/0/0"):
        assert ask(address, path, Origin=f"http://{own}")[0] == 200
        for start in ("/", "/guess/", urlsplit(address).path[:-2] + "/", "/%C3%A9/"):
            assert ask(address, start + path)[0] == 403
        for headers in ({"Host": "example.org"}, {"Origin": "http://example.org"}, {"Origin": "null"}):
            assert ask(address, path, **headers)[0] == 403
    assert ask(address, f"{base}settings", "PUT", {"strength": 2}, Origin="http://127.0.0.1:1")[0] == 403
    assert finished(address)["settings"]["strength"] == 1
    assert urlsplit(serve()).path != urlsplit(address).path


def test_it_reads_no_file_that_it_was_not_given(serve, photo, monkeypatch):
    monkeypatch.chdir(photo.parent)
    np.save("kernel.npy", np.ones((3, 3)))
    address = serve(photo, "none")
    settings = f"pictures/{finished(address)['picture']}/settings"
    for blur in ("kernel.npy", str(photo), "kernel.npy+kernel.npy+kernel.npy"):
        status, body = ask(address, settings, "PUT", {"blur": blur})
        assert status == 400 and b"is not a known blur" in body
    for path in ("../routes.py", "..%2Froutes.py", "photo.png", "%2E%2E"):
        assert ask(address, path)[0] == 404


@pytest.mark.parametrize(
    "record",
    [
        {"strength": "2"},
        {"strength": float("nan")},
        {"noise": 1},
        {"region": [0, 0, 9]},
        {"region": [150, 0, 20, 20]},
        {"content": []},
        {"format": "heic"},
        {"as_float": True},
        {"mask": "photo.png"},
        {"blur": 3},
        {"blur": "candidate:0:2"},
        {"axes": 3},
        b"[",
    ],
)
def test_bad_settings_are_refused_and_change_nothing(serve, photo, record):
    address = serve(photo, "none")
    before = finished(address)
    status, body = ask(address, f"pictures/{before['picture']}/settings", "PUT", record)
    assert status == 400 and "--" not in json.loads(body)["error"]
    assert finished(address) | {"version": 0} == before | {"version": 0}


def test_a_large_upload_is_refused_before_it_is_sent(serve):
    address = serve()
    status, body = ask(address, "pictures?name=a.png", "POST", Content_Length=routes.LARGEST_UPLOAD + 1)
    assert status == 413 and b"512 MB" in body
    assert ask(address, "pictures?name=a.png", "POST", Transfer_Encoding="chunked")[0] == 411


def test_earlier_pictures_are_let_go(serve, photo, monkeypatch):
    held = []

    def decode(file, original=images.decode_picture):
        picture = original(file)
        held.append(weakref.ref(picture.pages[0].pixels))
        return picture

    monkeypatch.setattr(images, "decode_picture", decode)
    address = serve(psf="disk:3")
    for _ in range(8):
        offer = ask(address, f"pictures?name=a.png&size={photo.stat().st_size}", "POST", photo.read_bytes())[
            1
        ]
        assert ask(address, f"pictures/{json.loads(offer)['picture']}/accept", "POST")[0] == 200
    assert finished(address)["phase"] == "done"
    for _ in range(300):  # stopped work takes a moment to notice
        gc.collect()
        if not any(each() is not None for each in held[:-1]):
            break
        time.sleep(0.1)
    assert [each() is not None for each in held] == [False] * 7 + [True]


def test_a_bad_start_gets_one_line(deblur_cli, photo):
    assert deblur_cli("view", "missing.png", "--no-browser").failed_with("missing.png", "no such file")
    assert deblur_cli("view", photo, "--psf", "disk:500", "--no-browser").failed_with(
        "larger than the picture"
    )
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert deblur_cli("view", "--port", taken.getsockname()[1]).failed_with("in use", "--port")


def test_no_remark_of_the_estimators_names_a_flag_on_the_page():
    files = (Path(deblur.__file__).parent / "_estimation").rglob("*.py")
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and " --" in str(node.value)]
    remarks = [text for text in texts if "\n" not in text]
    assert len(remarks) >= 5
    assert [text for text in map(plain, remarks) if "--" in text] == []


@pytest.mark.skipif(os.name != "posix", reason="needs a shell script and file modes")
def test_the_browser_finds_the_page_without_the_token_in_its_arguments(serve, browser, tmp_path, monkeypatch):
    (script := tmp_path / "browser").write_text('#!/bin/sh\necho "$@" >"$0.part" && mv "$0.part" "$0.seen"\n')
    script.chmod(0o700)
    monkeypatch.setattr(webbrowser, "open", webbrowser.GenericBrowser(str(script)).open)
    address, seen = serve(), tmp_path / "browser.seen"
    with browsing(address):
        for _ in range(300):
            time.sleep(0 if seen.exists() else 0.1)
        signpost = Path(urlsplit(argument := seen.read_text().strip()).path)
        assert address.split("/")[-2] not in argument
        assert not (signpost.stat().st_mode | signpost.parent.stat().st_mode) & 0o077
        with browser.new_page() as tab:
            tab.goto(argument)
            tab.wait_for_selector("body[data-phase=empty]")
            assert tab.url == address
    assert not signpost.parent.exists()
