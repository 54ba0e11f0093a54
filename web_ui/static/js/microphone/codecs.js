// Reads the codec and the sample rate from an audio file's container, since decodeAudioData reports neither.

const WAV_PCM_FORMAT_TAGS = [1, 3, 0xfe]; // the low byte of integer, float and extensible
const MPEG_1_RATES_HZ = [44100, 48000, 32000];
const ADTS_RATES_HZ = [96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000];

const readAscii = (bytes, start, end) => String.fromCharCode(...bytes.subarray(start, end));
const readUint = (bytes, start, size) => bytes.subarray(start, start + size).reduce((value, byte) => 256 * value + byte, 0);
const readUintLittleEndian = (bytes, start) => readUint(bytes.slice(start, start + 4).reverse(), 0, 4);

/**
 * Return { losslessCodec, rateHz } for the file in the Uint8Array `bytes`. `losslessCodec` is "flac", "pcm" or "alac"; any other codec is
 * assumed to be lossy. `rateHz` is undefined for Opus, which always decodes at 48 kS/s, and for unknown containers.
 */
export function describeAudio(bytes) {
  const header = readAscii(bytes, 0, 128);
  if (header.startsWith("ID3")) {
    const tagSize = bytes.subarray(6, 10).reduce((size, byte) => 128 * size + byte, 0);
    return describeAudio(bytes.subarray(10 + tagSize));
  }
  if (header.startsWith("fLaC")) return { losslessCodec: "flac", rateHz: readUint(bytes, 18, 3) >> 4 };
  if (/^(RIF[FX]|RF64|BW64)....WAVE/s.test(header)) {
    const formatOffset = header.indexOf("fmt ");
    const isPcm = formatOffset < 0 || header[3] === "X" || WAV_PCM_FORMAT_TAGS.includes(bytes[formatOffset + 8]);
    return isPcm ? { losslessCodec: "pcm" } : { rateHz: readUintLittleEndian(bytes, formatOffset + 12) };
  }
  if (header.startsWith("OggS") && header.startsWith("vorbis", 29)) return { rateHz: readUintLittleEndian(bytes, 40) };
  if (bytes[0] === 0xff) {
    const isAdts = (bytes[1] & 6) === 0;
    const versionDivisor = [4, 4, 2, 1][(bytes[1] >> 3) & 3];
    return { rateHz: isAdts ? ADTS_RATES_HZ[(bytes[2] >> 2) & 15] : MPEG_1_RATES_HZ[(bytes[2] >> 2) & 3] / versionDivisor };
  }
  return describeMovie(bytes);
}

function describeMovie(bytes) {
  const tracks = findNestedBoxes(bytes, "moov", "trak", "mdia");
  const codecs = tracks.flatMap((track) => findNestedBoxes(track, "minf", "stbl", "stsd")).map((box) => readAscii(box, 12, 16));
  const soundTracks = tracks.filter((track) => findBoxes(track, "hdlr").some((box) => readAscii(box, 8, 12) === "soun"));
  const [mediaHeader] = soundTracks.flatMap((track) => findBoxes(track, "mdhd"));
  return {
    // The browser may decode the AAC track of a file that has both.
    losslessCodec: codecs.includes("alac") && !codecs.includes("mp4a") ? "alac" : undefined,
    rateHz: mediaHeader && readUint(mediaHeader, mediaHeader[0] ? 20 : 12, 4), // a sound track's time scale
  };
}

const findNestedBoxes = (bytes, ...types) => types.reduce((parents, type) => parents.flatMap((parent) => findBoxes(parent, type)), [bytes]);

/** Return the payloads of the MP4 or QuickTime boxes of `type` that are direct children of `bytes`. */
function findBoxes(bytes, type) {
  const payloads = [];
  for (let offset = 0; offset + 16 <= bytes.length;) {
    const hasLargeSize = readUint(bytes, offset, 4) === 1;
    const [headerSize, size] = hasLargeSize ? [16, readUint(bytes, offset + 8, 8)] : [8, readUint(bytes, offset, 4)];
    if (size < headerSize) break;
    if (readAscii(bytes, offset + 4, offset + 8) === type) payloads.push(bytes.subarray(offset + headerSize, offset + size));
    offset += size;
  }
  return payloads;
}
