"""The page in Chromium, behind nginx, under a prefix, with a key. SCREENSHOT names a file for its picture."""

import base64
import contextlib
import csv
import os
import socket
import subprocess

import httpx
import numpy as np
import pytest

import dh2
from dh2._mesh.writing import write_vtu
from dh2_client import Client
from tests.acoustics.bodies import centroids
from tests.support import exact, meshes, tools
from tests.support.servers import Server, eventually, inline

NAME = "base" if "SCREENSHOT" in os.environ else "<img src=x onerror=alert(1)>"
NGINX = """daemon off; master_process off; pid pid; error_log stderr; events {{}}
http {{
    access_log off; {folders}
    server {{
        listen 127.0.0.1:{port};
        location /dh2/ {{ proxy_pass {target}; client_max_body_size 0; proxy_read_timeout 900; }}
    }}
}}"""
DROP = """const [name, text] = arguments, data = new DataTransfer();
data.items.add(new File([Uint8Array.from(atob(text), each => each.charCodeAt(0))], name));
document.body.dispatchEvent(new DragEvent("drop", {dataTransfer: data, bubbles: true, cancelable: true}));"""


@pytest.fixture(scope="module")
def behind(tmp_path_factory):
    with Server(
        tmp_path_factory.mktemp("proxied"), "--root-path", "dh2/", environment={"DH2_API_KEY": "sesame"}
    ) as server:
        yield server


@contextlib.contextmanager
def proxy(folder, target):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    folders = " ".join(f"{each}_temp_path {each};" for each in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(NGINX.format(folders=folders, port=port, target=target))
    with subprocess.Popen([tools.program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as nginx:
        try:
            eventually(lambda: (folder / "pid").exists())
            yield f"http://127.0.0.1:{port}/dh2"
        finally:
            nginx.terminate()


@pytest.mark.parametrize("stripped", ["/", ""])
def test_the_routes_under_a_prefix(tmp_path, behind, stripped):
    mesh, x, key = meshes.arc(50), exact.random_vectors(50), {"Authorization": "Bearer sesame"}
    with proxy(tmp_path, behind.url + stripped) as url, httpx.Client(trust_env=False) as http:
        with Client(url, api_key="sesame") as client, client.build(mesh, 2) as operator:
            assert exact.relative(operator.solve(exact.dense(mesh, 2) @ x).x, x) < 1e-2
        posted = http.post(f"{url}/v1/operators", json=inline(mesh, 2), headers=key)
        assert http.delete(posted.url.join(posted.headers["Location"]), headers=key).status_code == 204
        assert http.get(f"{url}/openapi.json").json()["servers"] == [{"url": "/dh2"}]
        assert http.get(f"{url}/v1/operators").status_code == 401


@pytest.fixture
def browser(tmp_path, monkeypatch):
    webdriver = tools.module("selenium.webdriver")
    monkeypatch.setenv("SE_OFFLINE", "true")
    monkeypatch.setenv("no_proxy", "*")
    options = webdriver.ChromeOptions()
    options.binary_location = tools.program("chromium")
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "no-proxy-server", "window-size=1280,1360"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(tools.program("chromedriver"))) as driver:
        yield driver


def test_from_a_dropped_file_to_the_plots(tmp_path, behind, browser):
    def found(selector):
        return browser.find_elements("css selector", selector)

    def text(selector):
        return browser.execute_script("return document.querySelector(arguments[0]).textContent", selector)

    def enter(selector, words):
        found(selector)[0].clear()
        found(selector)[0].send_keys(words)

    def click(within, words):
        browser.find_element("xpath", f"//*[@id='{within}']//button[.='{words}']").click()

    box = dh2.shapes.cube(8)
    x, y, z = centroids(box).T
    parts = {"cone": np.flatnonzero((x > 0.99) & (np.hypot(y, z - 0.25) < 0.55)), "lining": np.flatnonzero(z > 0.99)}
    mesh = dh2.Mesh(box.vertices * [100, 110, 150], box.triangles, parts=parts | {NAME: np.flatnonzero(z < -0.99)})
    write_vtu(tmp_path / "speaker.vtu", mesh)
    with proxy(tmp_path, behind.url + "/") as url, Client(url, api_key="sesame") as client:
        client.build(meshes.arc(50), 2, label=NAME)
        browser.get(url)
        for key, words in (("wrong", "needs a key"), ("sesame", "refused that key")):
            eventually(lambda words=words: words in text("#refusal") and found("dialog[open]"))
            enter("#key", key + "\n")
        eventually(lambda: NAME in text("#operators") and "CPU engine" in text("#engine"))
        browser.execute_script(DROP, "speaker.stl", "AAAA")
        eventually(lambda: "speaker.stl" in text("#problem"))
        found("#scale")[0].send_keys("millimetres")
        browser.execute_script(DROP, "speaker.vtu", base64.b64encode((tmp_path / "speaker.vtu").read_bytes()).decode())
        eventually(lambda: NAME in text("#parts"))
        assert "0.2 × 0.22 × 0.3 m" in text("#facts")
        for select, kind in zip(found("#parts select"), ("velocity", "impedance"), strict=False):
            select.send_keys(kind)
        for name, words in (
            ("from", 50),
            ("to", 1200),
            ("count", 8),
            ("front", "1, 0, 0"),
            ("side", "0, 1, 0"),
            ("microphone", "1, 0, 0"),
        ):
            enter(f"[name={name}]", words)
        found("#run")[0].click()
        eventually(lambda: "8 of 8 frequencies: done" in text("#summary") or text("#problem"), 400)
        assert [each.get_attribute("alt") for each in found("img")][:2] == ["response.png", "polar.png"], text(
            "#problem"
        )
        assert all(
            each.get_property("naturalWidth") and each.get_attribute("src")[:5] == "blob:" for each in found("img")
        )
        browser.execute_script("scrollTo(0, 0)")
        browser.save_screenshot(os.environ.get("SCREENSHOT") or tmp_path / "page.png")
        click("files", "microphones.csv")
        eventually((tmp_path / "microphones.csv").exists)
        first = next(csv.DictReader((tmp_path / "microphones.csv").read_text().splitlines()))
        flow = 0.001 * len(parts["cone"]) * 0.22 * 0.3 / 128  # at 50 Hz the box is nearly a monopole
        assert float(first["level_db"]) == pytest.approx(dh2.acoustics.level(1.204 * 50 * flow / 2 / 0.87), abs=0.7)
        for kind in ("studies", "operators"):
            click(kind, "Delete")
            browser.switch_to.alert.accept()
            eventually(lambda kind=kind: not text(f"#{kind}"))
        assert client.studies() + client.operators() == []
        browser.get(f"{url}/docs")
        assert "POST /v1/studies" in text("main")
    assert [
        line for line in browser.get_log("browser") if not any(f"of {n}" in line["message"] for n in (401, 422))
    ] == []
