// Plays the unit's swept sine through the loudspeaker, and sends it what the microphone records.

import { API_ROOT, sleep } from "../api.js";
import { openMicrophone } from "./capture.js";
import { concatenateChunks, openStream } from "./stream.js";

const SWEEP_GAIN = 0.5;
const RING_DOWN_RATIO = 0.75; // of the sweep's duration; it includes the audio latency

/** Measure one sweep, and return the stream's last status. `onSamples` receives each chunk that is recorded. */
export async function measureSweep(onSamples) {
  const chunks = [];
  const microphone = await openMicrophone(
    (samples) => {
      chunks.push(samples);
      onSamples(samples);
    },
    () => {},
  );
  try {
    // Echo cancellation exists to remove exactly what the loudspeaker plays.
    if (microphone.activeProcessing.length) {
      throw new Error(`This browser would not turn off ${microphone.activeProcessing.join(", ")}, which distorts a sweep; tap instead.`);
    }
    const response = await fetch(`${API_ROOT}/microphone/sweep?rate_hz=${microphone.rateHz}`);
    if (!response.ok) throw new Error((await response.json()).error);
    const sweep = new Float32Array(await response.arrayBuffer());
    chunks.length = 0;
    await microphone.play(sweep.map((value) => SWEEP_GAIN * value));
    await sleep((1000 * RING_DOWN_RATIO * sweep.length) / microphone.rateHz);
  } finally {
    microphone.stop();
  }
  let lastStatus;
  const stream = await openStream({ name: "Sweep", rate_hz: microphone.rateHz, sweep: true }, (status) => {
    lastStatus = status;
  });
  await stream.send(concatenateChunks(chunks));
  await stream.close();
  return lastStatus;
}
