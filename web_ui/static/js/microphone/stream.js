// Streams samples to the server's trigger in order, one request at a time.

import { deleteResource, postJson, postRawBody } from "../api.js";

const MAX_FRAMES_PER_REQUEST = 200000; // the request body limit is 1 MiB

/** Open a stream, and return { send, close }. `onStatus` receives each response body. */
export async function openStream(streamOptions, onStatus) {
  const { id: streamId } = await postJson("microphone", streamOptions);
  let nextFrame = 0;
  return {
    /** Send `samples`. The server treats a lost chunk as a gap, and continues with the next one. */
    async send(samples) {
      const firstFrame = nextFrame;
      nextFrame += samples.length;
      for (let frameOffset = 0; frameOffset < samples.length; frameOffset += MAX_FRAMES_PER_REQUEST) {
        onStatus(
          await postRawBody(
            `microphone/${streamId}?first_frame=${firstFrame + frameOffset}`,
            samples.subarray(frameOffset, frameOffset + MAX_FRAMES_PER_REQUEST),
          ),
        );
      }
    },
    close: async () => onStatus(await deleteResource(`microphone/${streamId}`)),
  };
}

export function concatenateChunks(chunks) {
  const samples = new Float32Array(chunks.reduce((sum, chunk) => sum + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    samples.set(chunk, offset);
    offset += chunk.length;
  }
  return samples;
}
