"""Voice memos and the loudspeaker sweep in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

from harness.service import ServiceProcess
from hrma_lite import analyse
from tests.hrma_lite.formats.recording_helpers import make_free_decay, make_noise, read_hits
from tests.web_ui.browser_helpers import click_button, is_within_viewport_width

# The microphone hears the loudspeaker 0.1 s late, through a resonator of 440 Hz with a quality factor of 80.
LOOPBACK_JS = """() => {
    const { connect } = AudioNode.prototype;
    let captureNode;
    navigator.mediaDevices.getUserMedia = async () => {
        const { stream } = new AudioContext().createMediaStreamDestination();
        const settings = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
        stream.getAudioTracks()[0].getSettings = () => ({ ...settings, sampleRate: 16000 });
        return stream;
    };
    AudioNode.prototype.connect = function (destination) {
        if (destination instanceof AudioWorkletNode) captureNode = destination;
        if (!(this instanceof AudioBufferSourceNode)) return connect.call(this, destination);
        const resonator = new BiquadFilterNode(this.context, { type: "bandpass", frequency: 440, Q: 80 });
        const delay = new DelayNode(this.context, { delayTime: 0.1 });
        connect.call(this, resonator).connect(delay).connect(captureNode);
    };
}"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with ServiceProcess("serve", "--data", tmp_path_factory.mktemp("memos")) as running_service:
        yield running_service


def test_convert_memo_gives_modes_of_command_line_by_both_routes(service, open_session, tmp_path):
    soundfile = pytest.importorskip("soundfile")
    time_s = np.arange(8000) / 8000
    hum = 0.003 * np.sin(2 * np.pi * 150 * time_s) + 1e-4 * make_noise(8000)
    ringing = sum(make_free_decay(time_s - 0.05, frequency_hz, 0.001, 0.3) for frequency_hz in (900, 3700))
    soundfile.write(path := tmp_path / "glass.flac", hum + ringing, 8000)
    expected_hz = [mode.frequency_hz for mode in analyse(read_hits(path)[0]).modes]
    assert expected_hz == pytest.approx([900, 3700], rel=1e-4)
    session = open_session(service, "phone")

    page = session.open("/microphone")
    page.get_by_label("Recording", exact=True).set_input_files(path)
    expect(page.locator("#heard tbody tr")).to_have_count(2)
    assert [mode["frequency_hz"] for mode in service.wait_for_modes()["modes"]] == pytest.approx(
        expected_hz, rel=1e-6
    )

    page = session.open("/tests")
    with page.expect_response("**/drafts") as response:
        page.get_by_label("Recordings or an archive").set_input_files(path.rename(tmp_path / "glass.m4a"))
    (record,) = response.value.json()["records"]
    assert (record["source"], record["rate_hz"], record["samples"]) == ("glass.m4a", 8000, 8000)


def test_measure_sweep_identifies_resonator(service, open_session):
    page = open_session(service, "phone").open("/microphone")
    page.evaluate(LOOPBACK_JS)
    click_button(page, "Play a sweep")
    expect(page.locator("#heard")).to_contain_text("1 sweep")
    expect(page.locator("#heard tbody tr").first).to_be_visible()
    (mode,) = service.wait_for_modes()["modes"]
    assert (mode["frequency_hz"], mode["damping_ratio"]) == pytest.approx((440, 0.5 / 80), rel=0.01)
    assert is_within_viewport_width(page)
