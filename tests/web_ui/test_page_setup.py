"""Browser tests of the set-up and microphone views. A WAV file replaces Chromium's microphone."""

import json
import re
import wave

import numpy as np
import pytest
from playwright.sync_api import expect

from harness.service import ServiceProcess
from tests.firmware_host.station import synthetic_audio
from tests.web_ui.browser_helpers import (
    CHROMIUM_FLAGS,
    BrowserSession,
    click_button,
    click_link,
    is_within_viewport_width,
)

CONFIG_TOML = 'source = {kind = "simulator", tap_interval_s = 2}\ntrigger = {record_s = 0.5}'


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    data_directory = tmp_path_factory.mktemp("setup")
    (data_directory / "hrma.toml").write_text(CONFIG_TOML)
    with ServiceProcess(
        "serve", "--config", data_directory / "hrma.toml", "--data", data_directory, "--band", "170:200"
    ) as running_service:
        running_service.data_directory = data_directory
        yield running_service


def write_wav(path, samples):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, synthetic_audio.RATE_HZ, 0, "NONE", ""))
        file.writeframes(np.round(32767 * samples).astype("<i2").tobytes())
    return path


def wait_for_microphone_test(service, page):
    """Wait until the page lists the microphone test's modes, and return (test, modes)."""
    expect(page.locator("#heard tbody tr").first).to_be_visible()
    expect(page.locator("#heard .busy")).to_have_count(0)
    test_id = page.get_by_role("link", name="See the full results").get_attribute("href").split("/")[-1]
    return service.get(f"tests/{test_id}"), service.get(f"tests/{test_id}/summary")["modes"]


def assert_glass_modes(modes, decay_rel_tolerance):
    """Compare each true mode with the nearest one: audio dropouts under load can add a weak spurious mode."""
    for frequency_hz, decay_per_s in zip(
        synthetic_audio.FREQUENCIES_HZ, synthetic_audio.DECAYS_PER_S, strict=True
    ):
        mode = min(modes, key=lambda mode: abs(mode["frequency_hz"] - frequency_hz))
        assert mode["frequency_hz"] == pytest.approx(frequency_hz, rel=5e-4)
        assert mode["decay_per_s"] == pytest.approx(decay_per_s, rel=decay_rel_tolerance)


def test_microphone_view_identifies_glass_modes(service, browser, program, tmp_path):
    wav_path = write_wav(
        tmp_path / "glass.wav", synthetic_audio.synthesise_taps(0.6, duration_s=2.2)
    )  # played in a loop
    fake_microphone_flags = [
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={wav_path}",
    ]
    with browser.browser_type.launch(
        executable_path=program("chromium"), args=[*CHROMIUM_FLAGS, *fake_microphone_flags]
    ) as chromium:
        session = BrowserSession(chromium, service.url, "phone", permissions=["microphone"])
        session.open(f"token={service.token}")
        page = session.open("/microphone")
        click_button(page, "Start listening")
        expect(page.locator("#heard")).to_contain_text("2 good taps")
        click_button(page, "Stop listening")
        expect(page.get_by_role("button", name="Start listening")).to_be_visible()
        test, modes = wait_for_microphone_test(service, page)
        assert_glass_modes(modes, 0.05)
        assert test["id"] != service.get("status")["current_test_id"]
        expect(page.locator("#heard")).to_contain_text("mode shapes are not")
        expect(page.locator("#listen .banner")).to_have_count(0)
        assert is_within_viewport_width(page)
        click_link(page, "See the full results")
        expect(page.locator("h1")).to_contain_text("Microphone")
        assert "simulated" not in page.locator("body").inner_text().lower()

        page.evaluate(
            """() => {
                const { getSettings } = MediaStreamTrack.prototype;
                MediaStreamTrack.prototype.getSettings = function () {
                    return { ...getSettings.call(this), autoGainControl: true };
                };
            }"""
        )
        session.open("/microphone")
        click_button(page, "Start listening")
        expect(page.locator("#listen .banner")).to_contain_text("turned off gain control.")
        assert session.errors == []


def test_microphone_view_accepts_recording_without_media_devices(service, open_session, tmp_path):
    soundfile = pytest.importorskip("soundfile")
    soundfile.write(
        memo_path := tmp_path / "Wine glass.mp3",
        synthetic_audio.synthesise_taps(0.6, 2.4, duration_s=4),
        synthetic_audio.RATE_HZ,
    )
    (non_audio_path := tmp_path / "notes.m4a").write_text("no sound")
    session = open_session(service, "phone")
    session.page.evaluate("delete Navigator.prototype.mediaDevices")  # as on plain HTTP
    page = session.open("/microphone")
    expect(page.locator("#recording")).to_contain_text("phone’s own app")
    expect(page.locator("#listen")).to_have_count(0)
    select_file = page.get_by_label("Recording", exact=True).set_input_files

    select_file(non_audio_path)
    expect(page.locator("#recording .bad")).to_contain_text("no sound that it can decode")
    select_file(write_wav(tmp_path / "room.wav", synthetic_audio.synthesise_room_noise(1)))
    expect(page.locator("#recording .bad")).to_contain_text("No tap was found")
    select_file(memo_path)
    expect(page.locator("#heard")).to_contain_text("2 good taps")
    test, modes = wait_for_microphone_test(service, page)
    assert test["plan"]["name"] == "Wine glass"
    assert_glass_modes(modes, 0.1)
    expect(page.locator("#heard")).to_contain_text("compression can bias damping")

    select_file(write_wav(tmp_path / "trimmed.wav", synthetic_audio.synthesise_taps(0.01, duration_s=1.5)))
    expect(page.locator("#heard")).to_contain_text("1 good tap")
    assert_glass_modes(wait_for_microphone_test(service, page)[1], 0.02)
    expect(page.locator("#heard")).not_to_contain_text("compression")


def test_setup_view_shows_levels_applies_settings_and_runs_checks(service, open_session):
    session = open_session(service, "phone")
    page = session.open("/unit")
    click_link(page, "Set-up")
    expect(page.locator("[data-channel=force] .meter .pill")).to_have_text(re.compile(r"^−[12]?\d dB"))
    expect(page.locator("[data-channel=force] .meter-trigger")).to_be_visible()
    expect(page.locator("[data-channel=acc] .meter-trigger")).to_be_hidden()
    service.post("demo/tap", x_mm=0, y_mm=0, style="hard")
    expect(page.locator("[data-channel=force] .meter .pill")).to_have_text("Clipped")

    page.get_by_label("Record length (s)").fill("0.75")
    click_button(page, "Apply and save")
    expect(page.locator("#trigger-settings .overridden")).to_have_text("File: 0.5")
    assert json.loads((service.data_directory / "settings.json").read_text()) == {
        "trigger": {"record_s": 0.75}
    }
    assert service.get_health()["record_s"] == 0.75

    page.get_by_label("Samples come from").select_option(label="Sound card")
    page.get_by_text("More settings").click()
    page.get_by_label("Device").fill("no such card")
    click_button(page, "Add a hammer")
    page.get_by_role("group", name="Hammer").get_by_label("Input").fill("2")
    assert is_within_viewport_width(page)
    click_button(page, "Apply and save")
    expect(page.locator("#settings .bad")).to_contain_text("The earlier settings are back")
    expect(page.locator("#source")).to_have_text("Simulator")
    session.errors[:] = [text for text in session.errors if "400 (BAD REQUEST)" not in text]

    click_button(page, "Use the file’s trigger")
    expect(page.get_by_label("Record length (s)")).to_have_value("0.5")
    detected_source = {"description": "an ADXL345 on SPI 0.1", "table": {"kind": "adxl345", "range_g": 8}}
    page.route(
        "**/setup/search", lambda route: route.fulfill(json={"found": [detected_source], "absent": []})
    )
    click_button(page, "Search")
    expect(page.get_by_label("Range (g)")).to_have_value("8")
    click_button(page, "Run the checks")
    expect(page.locator("#checks li").first).to_contain_text("The simulated plate delivers samples")
    expect(page.locator("#source")).to_have_text("Simulator")
