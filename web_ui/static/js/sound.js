// Audio feedback for hit check results, and playback of modes.

const MIN_PLAYBACK_HZ = 200; // lower limit of a phone speaker
const MAX_PLAYBACK_HZ = 8000;

let audioContext = null;

// The autoplay policy allows audio only after a user gesture.
for (const eventType of ["click", "keyup"]) {
  addEventListener(
    eventType,
    () => {
      audioContext ??= new AudioContext();
      document.body.classList.add("may-sound");
      if (audioContext.state !== "running") audioContext.resume().catch(() => {});
    },
    { capture: true },
  );
}

function playDecayingTone(
  frequencyHz,
  decayPerS,
  { delayS = 0, startS = audioContext?.currentTime + delayS, type: waveform = "sine", peakGain = 0.4 } = {},
) {
  if (!audioContext) return;
  // iOS mutes Web Audio in silent mode under the default type. "playback" would end a capture, which sets its own type.
  if (navigator.audioSession?.type === "auto") navigator.audioSession.type = "playback";
  const oscillator = new OscillatorNode(audioContext, { frequency: frequencyHz, type: waveform });
  const envelope = new GainNode(audioContext, { gain: 0 });
  envelope.gain.setValueAtTime(0, startS);
  envelope.gain.linearRampToValueAtTime(peakGain, startS + 0.004);
  envelope.gain.setTargetAtTime(0, startS + 0.004, 1 / decayPerS);
  envelope.gain.setTargetAtTime(0, startS + 3, 0.1);
  oscillator.connect(envelope).connect(audioContext.destination);
  oscillator.start(startS);
  oscillator.stop(startS + Math.min(3.6, 8 / decayPerS));
}

/** Play one tone for an accepted hit, two rising tones if `shouldAdvance`, or a low buzz for a rejected hit. */
export function playHitFeedback(isAccepted, shouldAdvance) {
  if (!isAccepted) {
    for (const delayS of [0, 0.17]) playDecayingTone(220, 14, { delayS, type: "square", peakGain: 0.2 });
    if (audioContext) navigator.vibrate?.([90, 70, 90]);
    return;
  }
  playDecayingTone(880, 18);
  if (shouldAdvance) playDecayingTone(1320, 12, { delayS: 0.12 });
}

/** Play the free decays of `modes` together and untransposed, so that close modes beat. */
export function playModes(modes) {
  const startS = audioContext?.currentTime;
  for (const mode of modes) playDecayingTone(mode.frequency_hz, mode.decay_per_s, { startS, peakGain: 0.8 / modes.length });
}

/** Play the free decay of `mode`. Return the transposition, in octaves, that was applied to make it audible. */
export function playMode(mode) {
  const octavesUp = Math.max(0, Math.ceil(Math.log2(MIN_PLAYBACK_HZ / mode.frequency_hz) - 0.5));
  const octaveShift = octavesUp || Math.min(0, Math.floor(Math.log2(MAX_PLAYBACK_HZ / mode.frequency_hz)));
  playDecayingTone(mode.frequency_hz * 2 ** octaveShift, Math.min(Math.max(mode.decay_per_s, 0.1), 200), { peakGain: 0.7 });
  return octaveShift;
}
