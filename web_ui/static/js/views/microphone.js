// View that identifies modes from the sound of hits, or of a sweep, captured by the microphone or recorded in an audio or video file.

import { deleteResource, getJson, postJson, postRawBody, sleep } from "../api.js";
import { appState, coalesceCalls } from "../app_state.js";
import { h, setChildren, updateChildren } from "../dom.js";
import { capitalise, formatCount, formatMusicalNote, formatSignificant } from "../format.js";
import { canCaptureAudio, computePeakAmplitude, openMicrophone } from "../microphone/capture.js";
import { convertMemo, MEMO_EXTENSIONS } from "../microphone/memo.js";
import { concatenateChunks, openStream } from "../microphone/stream.js";
import { measureSweep } from "../microphone/sweep.js";
import { createLevelMeter } from "../setup/meter.js";
import {
  createActionHandler,
  createButton,
  createCard,
  createCells,
  createField,
  createLink,
  createNote,
  createTable,
} from "../widgets.js";
import { createLockedView } from "./unit.js";

const PEAK_HOLD_CHUNK_COUNT = 24; // 3 s
const SEND_INTERVAL_MS = 200;

export function createMicrophoneView() {
  if (!appState.isOperator) return createLockedView();
  let streamStatus = null;
  const modesCard = createModesCard();
  const refreshView = coalesceCalls(() => modesCard.render(streamStatus));

  function handleStatus(newStatus) {
    const hasChanged = newStatus?.test_id !== streamStatus?.test_id || newStatus?.other_sounds !== streamStatus?.other_sounds;
    streamStatus = newStatus;
    if (hasChanged) refreshView();
  }

  const liveCard = createLiveCard(handleStatus);
  const element = h(
    "div",
    { class: "stack" },
    h(
      "div",
      { class: "heading page" },
      h(
        "div",
        {},
        h("h1", {}, "Microphone"),
        createNote("Tap a glass, a bowl or a panel, and see its modes. These are real measurements, kept as a test of their own."),
      ),
    ),
    h(
      "div",
      { class: "pair even" },
      h(
        "div",
        { class: "stack" },
        canCaptureAudio() && [liveCard.element, createSweepCard(handleStatus, liveCard.stop)],
        createRecordingCard(handleStatus, liveCard.stop),
      ),
      modesCard.element,
    ),
  );
  return { element, refresh: refreshView };
}

function createLiveCard(onStatus) {
  let activeSession = null;
  const meter = createLevelMeter("Microphone level");
  const warningBox = h("div", { class: "stack" });
  const toggleButton = createButton("Start listening", () => (activeSession ? stopCapture() : startCapture()), { class: "primary large" });
  const element = createCard(
    "Listen",
    { class: "stack", id: "listen" },
    toggleButton,
    meter.element,
    warningBox,
    createNote(
      "Hold the microphone a hand’s width away, in a quiet room. Tap once with something hard, let it ring, and tap again a few times.",
    ),
  );
  const showWarning = (text, severity = "warn") => warningBox.append(h("p", { class: `banner ${severity}`, role: "alert" }, text));

  async function startCapture() {
    setChildren(warningBox);
    onStatus(null);
    const session = { chunks: [], peaks: [], triggerLevel: null, isStopping: false };
    try {
      session.microphone = await openMicrophone(
        (samples) => handleSamples(session, samples),
        () => {
          showWarning("The microphone was unplugged or taken away.", "bad");
          stopCapture();
        },
      );
    } catch (error) {
      return showWarning(error.message, "bad");
    }
    if (session.microphone.activeProcessing.length) {
      showWarning(
        `This browser would not confirm that it turned off ${session.microphone.activeProcessing.join(", ")}. Frequencies hold, but damping may be wrong.`,
      );
    }
    activeSession = session;
    toggleButton.textContent = "Stop listening";
    element.classList.add("listening");
    session.endPromise = streamSamples(session)
      .catch((error) => showWarning(error.message, "bad"))
      .finally(() => {
        session.microphone.stop();
        activeSession = null;
        toggleButton.textContent = "Start listening";
        element.classList.remove("listening");
        meter.render({ level: 0, peakLevel: 0 });
      });
  }

  function handleSamples(session, samples) {
    session.chunks.push(samples);
    const level = computePeakAmplitude(samples);
    session.peaks = [...session.peaks.slice(1 - PEAK_HOLD_CHUNK_COUNT), level];
    const peakLevel = Math.max(...session.peaks);
    meter.render({ level, peakLevel, triggerLevel: session.triggerLevel, isClipped: peakLevel >= 0.999 });
  }

  /** Stream samples until the session is stopped or the view is detached, so that capture never continues in the background. */
  async function streamSamples(session) {
    const { rateHz, activeProcessing } = session.microphone;
    const stream = await openStream({ rate_hz: rateHz, processed: activeProcessing.length > 0 }, (newStatus) => {
      session.triggerLevel = newStatus.trigger_level / 2;
      onStatus(newStatus);
    });
    while (!session.isStopping && element.isConnected) {
      await sleep(SEND_INTERVAL_MS);
      await stream.send(concatenateChunks(session.chunks.splice(0))).catch((error) => {
        if (error.status !== 0 || !appState.isOnline) throw error; // tolerate an occasional dropped request
      });
    }
    await stream.close();
  }

  async function stopCapture() {
    if (!activeSession) return;
    activeSession.isStopping = true;
    await activeSession.endPromise;
  }

  return { element, stop: stopCapture };
}

function createStatusMessage() {
  const statusMessage = h("p", { role: "status", hidden: true });
  return { statusMessage, setStatus: (text, className) => Object.assign(statusMessage, { textContent: text, className, hidden: !text }) };
}

function createSweepCard(onStatus, stopCapture) {
  const { statusMessage, setStatus } = createStatusMessage();
  const meter = createLevelMeter("Sweep level");
  const sweepButton = createButton("Play a sweep", runSweep);

  async function runSweep() {
    await stopCapture();
    onStatus(null);
    sweepButton.disabled = true;
    setStatus("Sweeping; keep quiet for 7 s", "busy");
    let peakLevel = 0;
    try {
      const streamStatus = await measureSweep((samples) => {
        const level = computePeakAmplitude(samples);
        peakLevel = Math.max(peakLevel, level);
        meter.render({ level, peakLevel, isClipped: peakLevel >= 0.999 });
      });
      onStatus({ ...streamStatus, isSweep: true });
      setStatus("", "");
    } catch (error) {
      setStatus(error.message, "banner bad");
    } finally {
      sweepButton.disabled = false;
      meter.render({ level: 0, peakLevel });
    }
  }

  return createCard(
    "Sweep",
    { class: "stack", id: "sweep" },
    sweepButton,
    meter.element,
    statusMessage,
    createNote(
      "Plays a loud tone that rises from 100 Hz to 10 kHz on the left loudspeaker. Hold a bottle, a pipe or a guitar close to it and to the microphone. Sweep once without the object too: modes in both belong to the loudspeaker or the room.",
    ),
  );
}

function createRecordingCard(onStatus, stopCapture) {
  const { statusMessage, setStatus } = createStatusMessage();
  const fileInput = h("input", {
    type: "file",
    accept: ["audio/*", "video/*", ...MEMO_EXTENSIONS.map((extension) => `.${extension}`)].join(),
    onchange: createActionHandler(analyseRecording),
  });

  async function analyseRecording() {
    const [file] = fileInput.files;
    if (!file) return;
    await stopCapture();
    onStatus(null);
    try {
      setStatus("Decoding", "busy");
      const formData = new FormData();
      formData.append("files", await convertMemo(file));
      setStatus("Looking for taps", "busy");
      const draft = await postRawBody("drafts", formData);
      if (!draft.hit_count || draft.diagnostics.some(({ code }) => code === "free_decay_assumed")) {
        await deleteResource(`drafts/${draft.id}`);
        const [unreadableFile] = draft.unreadable;
        throw new Error(
          unreadableFile
            ? `${unreadableFile.source}: ${unreadableFile.problem}`
            : "No tap was found in it. Tap close to the microphone, in a quiet room.",
        );
      }
      const { id: testId } = await postRawBody(`drafts/${draft.id}/test`, "{}");
      await postJson(`tests/${testId}/reanalyse`, { bands: [] }); // an upload gets the bands of the unit's own structure
      onStatus({ test_id: testId, isMemo: true });
      setStatus("", "");
    } catch (error) {
      setStatus(error.message, "banner bad");
      if (error instanceof TypeError) throw error;
    } finally {
      fileInput.value = "";
    }
  }

  return createCard(
    "Voice memo or video",
    { class: "stack", id: "recording" },
    !canCaptureAudio() &&
      h(
        "p",
        { class: "banner" },
        "A browser lends its microphone only to a page from the same device, or on HTTPS. Record a few taps with the phone’s own app, and choose the recording here.",
      ),
    createField("Recording", fileInput),
    statusMessage,
    createNote(
      "Whatever this browser plays: m4a, mp3, ogg, mp4 or WAV. Compression and a phone’s gain control can bias damping; record WAV or FLAC if the app offers it. An iPhone’s “Lossless” memos open in Safari.",
    ),
  );
}

function createModesCard() {
  const body = h("div", { class: "stack" });
  const limitationNote = createNote("With no force measured, frequencies and damping are known. Mode shapes are not.");

  async function renderModes(streamStatus) {
    const ignoredText = streamStatus?.other_sounds > 0 ? `${formatCount(streamStatus.other_sounds, "other sound")} ignored` : null;
    if (!streamStatus?.test_id) {
      return updateChildren(body, ignoredText, () => [
        h("p", { class: "placeholder" }, "No tap yet."),
        ignoredText && createNote(capitalise(ignoredText)),
        limitationNote,
      ]);
    }
    const testId = streamStatus.test_id;
    const [test, summary] = [await getJson(`tests/${testId}`), await getJson(`tests/${testId}/summary`)];
    const [lastHit] = test.recent_hits;
    const countTexts = [
      formatCount(
        test.accepted.reduce((sum, { hits: hitCount }) => sum + hitCount, 0),
        streamStatus.isSweep ? "sweep" : "good tap",
      ),
      test.rejected_hits && `${test.rejected_hits} rejected`,
      ignoredText,
    ];
    updateChildren(body, [testId, countTexts, lastHit?.id, test.analysing, summary.modes, summary.warnings], () => [
      lastHit &&
        !(streamStatus.isSweep && lastHit.accepted) &&
        h(
          "p",
          { class: `banner ${lastHit.accepted ? "good" : "bad"}`, role: "status" },
          lastHit.accepted ? "Good tap" : "Tap again",
          lastHit.advice && `: ${lastHit.advice}`,
        ),
      createNote(countTexts.filter(Boolean).join(" · "), test.analysing && h("span", { class: "busy" }, "Analysing")),
      summary.modes.length > 0
        ? createTable(["Mode", "Frequency, Hz", "Damping, %", "Rings, s"], summary.modes.map(createModeRow))
        : !test.analysing && h("p", { class: "placeholder" }, "No mode stands out from the noise yet."),
      summary.warnings.map((warning) => h("p", { class: "banner warn" }, warning)),
      streamStatus.isMemo && limitationNote,
      createLink("See the full results", `#/results/${testId}`),
    ]);
  }

  return { element: createCard("Modes", { id: "heard" }, body), render: renderModes };
}

/** Create a table row. Its last column is the 60 dB decay time in seconds. */
const createModeRow = (mode, index) =>
  h(
    "tr",
    {},
    createCells(
      index + 1,
      h("div", {}, h("b", {}, mode.frequency_text), createNote(formatMusicalNote(mode.frequency_hz))),
      mode.damping_text,
      formatSignificant(Math.log(1000) / mode.decay_per_s, 2),
    ),
  );
