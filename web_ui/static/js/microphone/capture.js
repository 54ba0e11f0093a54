// Audio samples from the microphone.

const PROCESSING_LABELS = { echoCancellation: "echo cancellation", noiseSuppression: "noise suppression", autoGainControl: "gain control" };
const MICROPHONE_ERROR_MESSAGES = {
  NotAllowedError: "The browser was not allowed to use the microphone; allow it in the site’s settings, or choose a recording.",
  NotFoundError: "This device has no microphone; plug one in, or choose a recording.",
  NotReadableError: "The microphone cannot be opened; close any other program that uses it.",
};

/** Return whether audio capture is available. Browsers allow it only on HTTPS or localhost. */
export const canCaptureAudio = () => Boolean(navigator.mediaDevices?.getUserMedia && window.AudioWorkletNode);

/**
 * Start capturing, and return { rateHz, activeProcessing, play, stop }. `activeProcessing` lists the filters that the browser did not
 * confirm as disabled. `onEnd` is called if the microphone is disconnected.
 */
export async function openMicrophone(onSamples, onEnd) {
  const supportedConstraints = navigator.mediaDevices.getSupportedConstraints(); // Safari has echoCancellation only
  const processingNames = Object.keys(PROCESSING_LABELS).filter((name) => supportedConstraints[name]);
  const audioConstraints = Object.fromEntries(processingNames.map((name) => [name, false]));
  setAudioSessionType("play-and-record"); // Safari rejects capture under "playback", which sound.js sets
  const stream = await navigator.mediaDevices.getUserMedia({ audio: audioConstraints }).catch((error) => {
    setAudioSessionType("auto");
    throw new Error(MICROPHONE_ERROR_MESSAGES[error.name] ?? `The microphone cannot be opened (${error.message}).`);
  });
  const [track] = stream.getAudioTracks();
  const settings = track.getSettings();
  let audioContext;
  const stopCapture = () => {
    track.stop();
    audioContext?.close();
    setAudioSessionType("auto");
  };
  try {
    // Use long buffers: a dropout corrupts a hit, whereas latency is harmless.
    audioContext = new AudioContext({ latencyHint: "playback", sampleRate: settings.sampleRate });
    await audioContext.audioWorklet.addModule(new URL("worklet.js", import.meta.url));
    const captureNode = new AudioWorkletNode(audioContext, "capture", {
      channelCount: 1,
      channelCountMode: "explicit",
      channelInterpretation: "discrete",
    });
    captureNode.port.onmessage = ({ data }) => onSamples(data);
    audioContext.createMediaStreamSource(stream).connect(captureNode).connect(audioContext.destination); // the node outputs silence
    await audioContext.resume();
  } catch (error) {
    stopCapture();
    throw new Error(`The browser cannot record from the microphone (${error.message}); choose a recording.`);
  }
  track.onended = onEnd;
  const activeProcessing = processingNames.filter((name) => settings[name] !== false).map((name) => PROCESSING_LABELS[name]);
  return { rateHz: audioContext.sampleRate, activeProcessing, play: (samples) => playSamples(audioContext, samples), stop: stopCapture };
}

/** Play `samples` on the first output channel, because two loudspeakers would interfere. Resolve when they end. */
function playSamples(audioContext, samples) {
  const buffer = new AudioBuffer({ numberOfChannels: 2, length: samples.length, sampleRate: audioContext.sampleRate });
  buffer.copyToChannel(samples, 0);
  const source = new AudioBufferSourceNode(audioContext, { buffer });
  source.connect(audioContext.destination);
  source.start();
  return new Promise((resolve) => source.addEventListener("ended", resolve));
}

function setAudioSessionType(type) {
  if (navigator.audioSession) navigator.audioSession.type = type;
}

export const computePeakAmplitude = (samples) => samples.reduce((peak, value) => Math.max(peak, Math.abs(value)), 0);
