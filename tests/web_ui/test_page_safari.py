"""The page in Chromium with iOS Safari's reported behaviour emulated. No real Safari runs."""

import base64
import io
import struct
from pathlib import Path

import pytest
from playwright.sync_api import expect
from scipy.io import wavfile

from harness.service import ServiceProcess
from tests.firmware_host.station import synthetic_audio
from tests.web_ui.browser_helpers import click_button, is_within_viewport_width

PLAY_MODE_JS = """async () => {
    const baseUrl = document.querySelector("script[src$='main.js']").src;
    const { playMode } = await import(new URL("sound.js", baseUrl));
    playMode({ frequency_hz: 440, decay_per_s: 10 });
    return audibleToneCount;
}"""
SAVE_CLIP_JS = """async () => {
    const baseUrl = document.querySelector("script[src$='main.js']").src;
    const { saveClip } = await import(new URL("shape/clip.js", baseUrl));
    await saveClip(({ context, width, height }) => {
        context.fillStyle = "red";
        context.fillRect(0, 0, width, height);
    }, 500, "caption", "clip");
}"""
READ_CENTRE_PIXEL_JS = """async (source) => {
    const video = Object.assign(document.createElement("video"), { src: source, muted: true });
    await video.play();
    await new Promise((resolve) => { video.onended = resolve; });
    const context = new OffscreenCanvas(9, 9).getContext("2d");
    context.drawImage(video, 0, 0, 9, 9);
    return [...context.getImageData(4, 4, 1, 1).data];
}"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with ServiceProcess("serve", "--data", tmp_path_factory.mktemp("safari")) as running_service:
        yield running_service


@pytest.fixture
def page(service, open_session):
    session = open_session(service, "phone")
    session.page.evaluate(f"() => {{ {Path(__file__).with_name('safari_emulation.js').read_text()} }}")
    expect(session.open("/microphone").locator("#listen")).to_be_visible()
    return session.page


def encode_box(box_type, payload):
    return struct.pack(">I4s", 8 + len(payload), box_type) + payload


def write_memo(path, codec):
    """Write the ISO 14496-12 boxes that name `codec`, after a media box with a 64-bit size."""
    wavfile.write(
        wav := io.BytesIO(),
        synthetic_audio.RATE_HZ,
        synthetic_audio.synthesise_taps(0.6, duration_s=1.5).astype("f4"),
    )
    movie = struct.pack(">II", 0, 1) + encode_box(codec, bytes(28))
    for box_type in (b"stsd", b"stbl", b"minf", b"mdia", b"trak", b"moov"):
        movie = encode_box(box_type, movie)
    media = struct.pack(">I4sQ", 1, b"mdat", 16 + len(wav.getvalue())) + wav.getvalue()
    path.write_bytes(encode_box(b"ftyp", b"M4A \0\0\0\0M4A isom") + media + movie)
    return path


def test_play_mode_is_audible_in_silent_mode_and_allows_capture(page):
    page.locator("h1").click()
    assert page.evaluate(PLAY_MODE_JS) == 1
    click_button(page, "Start listening")
    expect(page.locator("#listen.listening, #listen .bad")).to_be_visible()
    assert page.evaluate(PLAY_MODE_JS) == 2
    expect(page.locator("#listen .bad")).to_have_count(0)
    click_button(page, "Stop listening")
    expect(page.get_by_role("button", name="Start listening")).to_be_visible()
    assert page.evaluate(PLAY_MODE_JS) == 3


def test_open_microphone_ignores_unsupported_constraints(page):
    with page.expect_request("**/microphone") as request:
        click_button(page, "Start listening")
    assert request.value.post_data_json["processed"] is False
    expect(page.locator("#listen .banner")).to_have_count(0)


def test_save_clip_records_visible_frames_and_removes_canvas(page, browser):
    with page.expect_download() as download:
        page.evaluate(SAVE_CLIP_JS)
    expect(page.locator("body > canvas")).to_have_count(0)
    with browser.new_page() as player_page:
        source = "data:video/mp4;base64," + base64.b64encode(download.value.path().read_bytes()).decode()
        assert player_page.evaluate(READ_CENTRE_PIXEL_JS, source) == pytest.approx([255, 0, 0, 255], abs=40)


@pytest.mark.parametrize(("name", "codec"), [("memo.m4a", b"alac"), ("memo.qta", b"mp4a")])
def test_convert_memo_reports_compression_by_codec(page, tmp_path, name, codec):
    file_input = page.get_by_label("Recording", exact=True)
    assert Path(name).suffix in file_input.get_attribute("accept").split(",")
    with page.expect_response("**/drafts") as response:
        file_input.set_input_files(write_memo(tmp_path / name, codec))
    codes = [diagnostic["code"] for diagnostic in response.value.json()["diagnostics"]]
    assert codes == ([] if codec == b"alac" else ["lossy_compression"])


def test_convert_memo_names_alac_where_it_is_unsupported(service, open_session, tmp_path):
    page = open_session(service, "phone").open("/microphone")
    page.get_by_label("Recording", exact=True).set_input_files(write_memo(tmp_path / "memo.m4a", b"alac"))
    expect(page.locator("#recording .bad")).to_contain_text("Apple Lossless audio in “memo.m4a”; open this")
    assert is_within_viewport_width(page)
