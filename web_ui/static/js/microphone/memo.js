// Converts a voice memo or video to WAV, which the unit reads as the command line does and without a decoder of its own.

import { describeAudio } from "./codecs.js";

export const MEMO_EXTENSIONS = ["m4a", "qta", "aac", "mp3", "ogg", "opus", "mp4", "mov", "3gp", "webm", "flac", "wav"];
const DEFAULT_RATE_HZ = 48000;
const RATE_RANGE_HZ = [8000, 96000]; // what every browser's audio context supports
const MAX_FILE_SIZE_MIB = 200; // the whole file is decoded in memory, possibly on a phone
const MAX_DURATION_S = 300;
const LOSSY_MARKER = "LIST\x12\0\0\0INFOISRF\x06\0\0\0lossy\0"; // the source form, which hrma_lite/formats/readers/wav.py reads

/** Return a WAV file with the name and the sample rate of `file`. A PCM WAV, or a file that is no memo, is returned unchanged. */
export async function convertMemo(file) {
  if (!MEMO_EXTENSIONS.includes(file.name.split(".").pop().toLowerCase())) return file;
  if (describeAudio(new Uint8Array(await file.slice(0, 128).arrayBuffer())).losslessCodec === "pcm") return file;
  const remedy = "record the taps alone, in a minute or so.";
  if (file.size > MAX_FILE_SIZE_MIB * 2 ** 20) throw new Error(`“${file.name}” is larger than ${MAX_FILE_SIZE_MIB} MiB; ${remedy}`);
  const bytes = await file.arrayBuffer();
  const { losslessCodec, rateHz } = describeAudio(new Uint8Array(bytes));
  // At any other rate the browser resamples, which mirrors each mode above the recording's bandwidth.
  const decodeRateHz = rateHz >= RATE_RANGE_HZ[0] ? Math.min(rateHz, RATE_RANGE_HZ[1]) : DEFAULT_RATE_HZ;
  const audioBuffer = await new OfflineAudioContext(1, 1, decodeRateHz).decodeAudioData(bytes).catch(() => {
    throw new Error(
      losslessCodec === "alac"
        ? `This browser cannot decode the Apple Lossless audio in “${file.name}”; open this page in Safari, or convert the file to WAV.`
        : `This browser finds no sound that it can decode in “${file.name}”; convert the file to WAV.`,
    );
  });
  if (audioBuffer.duration > MAX_DURATION_S) throw new Error(`“${file.name}” is longer than ${MAX_DURATION_S / 60} minutes; ${remedy}`);
  return new File(encodeWav(audioBuffer, losslessCodec ? "" : LOSSY_MARKER), file.name);
}

/** Return the parts of a 32-bit floating-point WAV file, with the ASCII `extraChunks` before its samples. */
function encodeWav(audioBuffer, extraChunks) {
  const { numberOfChannels: channelCount, length: frameCount, sampleRate: rateHz } = audioBuffer;
  const samples = new Float32Array(channelCount * frameCount);
  for (let channel = 0; channel < channelCount; channel++) {
    const channelSamples = audioBuffer.getChannelData(channel);
    for (let frame = 0; frame < frameCount; frame++) samples[frame * channelCount + channel] = channelSamples[frame];
  }
  const frameBytes = 4 * channelCount;
  return [
    ...["RIFF", Uint32Array.of(36 + extraChunks.length + samples.byteLength), "WAVE"],
    ...[
      "fmt ",
      Uint32Array.of(16),
      Uint16Array.of(3, channelCount),
      Uint32Array.of(rateHz, rateHz * frameBytes),
      Uint16Array.of(frameBytes, 32),
    ],
    ...[extraChunks, "data", Uint32Array.of(samples.byteLength), samples],
  ];
}
