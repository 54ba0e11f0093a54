// Upload form. Files are uploaded as a draft on selection, so that their interpretation can be checked before a test is created.

import { deleteResource, postRawBody } from "../api.js";
import { appState } from "../app_state.js";
import { h, setChildren } from "../dom.js";
import { formatCount } from "../format.js";
import { createActionHandler, createCard, createField, createLink, createNote, showToast, waitForClickEnd } from "../widgets.js";

const BYTES_PER_MIB = 2 ** 20;

export function createUploadCard() {
  const fileInput = h("input", { type: "file", multiple: true, required: true, onchange: () => enqueueTask(uploadFiles) });
  const nameInput = h("input", {
    maxlength: appState.catalogue.max_name_characters,
    placeholder: "As the first file",
    autocomplete: "off",
  });
  const summaryBox = h("div", { class: "stack", id: "understood" });
  const optionsBox = h("div", { class: "stack" });
  const statusMessage = h("p", { role: "status", hidden: true });
  const setStatus = (text, className) => Object.assign(statusMessage, { textContent: text, className, hidden: !text });
  let draft = null;
  let readerOptions = null;
  let selectedFileKeys = [];
  let requestQueue = Promise.resolve();

  /** Run `task` after all earlier tasks, so that the latest reader options take precedence. */
  function enqueueTask(task) {
    requestQueue = requestQueue
      .then(waitForClickEnd)
      .then(task)
      .catch((error) => {
        setStatus(error.message, "banner bad");
        if (!statusMessage.isConnected) showToast(`The upload failed. ${error.message}`);
      });
    return requestQueue;
  }

  async function renderDraft(newDraft) {
    draft = newDraft;
    if (draft) {
      // The summary and the reader options are imported on demand, to keep the page's first load small.
      const { createUploadSummary } = await import("./upload_summary.js");
      setChildren(summaryBox, createUploadSummary(draft));
    } else {
      setChildren(summaryBox);
    }
    setStatus("", "");
  }

  async function uploadFiles() {
    const previousDraft = draft;
    setChildren(optionsBox);
    await renderDraft(null);
    if (previousDraft) await deleteResource(`drafts/${previousDraft.id}`);
    if (!fileInput.files.length) return;
    // The corrections still apply if files were only added or removed, such as a points file.
    const fileKeys = [...fileInput.files].map((file) => `${file.name} ${file.size} ${file.lastModified}`);
    if (!fileKeys.some((key) => selectedFileKeys.includes(key))) readerOptions = null;
    selectedFileKeys = fileKeys;
    const { createReaderOptions } = await import("./reader_options.js");
    await renderDraft(await createDraft());
    if (readerOptions) {
      setChildren(optionsBox, readerOptions.element);
      return rereadDraft();
    }
    if (draft.record_count === 1 && draft.records[0].kind === "archive") return;
    readerOptions = createReaderOptions(() => enqueueTask(rereadDraft));
    readerOptions.render(draft);
    setChildren(optionsBox, readerOptions.element);
  }

  /** Upload the selected files, and return their draft. */
  async function createDraft() {
    const excessMib =
      ([...fileInput.files].reduce((sum, file) => sum + file.size, 0) - appState.catalogue.max_upload_bytes) / BYTES_PER_MIB;
    if (excessMib > 0) {
      throw new Error(
        `These files pass the limit of ${appState.catalogue.max_upload_bytes / BYTES_PER_MIB} MiB by ${Math.ceil(excessMib)} MiB; send fewer.`,
      );
    }
    const formData = new FormData();
    setStatus(`Sending and reading ${formatCount(fileInput.files.length, "file")}`, "busy");
    const { convertMemo } = await import("../microphone/memo.js");
    for (const file of fileInput.files) formData.append("files", await convertMemo(file));
    return postRawBody("drafts", formData);
  }

  /** Post the reader options to the draft, and return the response. An expired draft is uploaded again, with the same options. */
  async function postDraftRequest(path, extraFields) {
    const body = JSON.stringify({ options: readerOptions?.getValue() ?? {}, ...extraFields });
    // Reading may take minutes on a Raspberry Pi, and postRawBody has no timeout.
    const sendRequest = () => postRawBody(`drafts/${draft.id}${path}`, body);
    try {
      return await sendRequest();
    } catch (error) {
      if (error.status !== 404) throw error;
      draft.id = (await createDraft()).id;
      return sendRequest();
    }
  }

  async function rereadDraft() {
    if (!draft) return;
    setStatus("Reading again", "busy");
    await renderDraft(await postDraftRequest(""));
    readerOptions.render(draft);
  }

  async function analyseDraft() {
    if (!draft) await uploadFiles();
    if (!draft?.hit_count) throw new Error("No hit was found; correct the reading, or choose other files.");
    setStatus("Storing the hits", "busy");
    const { id: testId } = await postDraftRequest("/test", { name: nameInput.value });
    if (statusMessage.isConnected) location.hash = `#/results/${testId}`;
    else showToast("The upload is stored; open it under Tests.");
  }

  // Enter in a reader option rereads the draft instead of submitting the form.
  optionsBox.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.target.tagName !== "INPUT") return;
    event.preventDefault();
    event.target.blur();
  });

  return createCard(
    "Upload",
    { class: "operator-only", id: "upload" },
    h(
      "form",
      { class: "stack", onsubmit: createActionHandler(() => enqueueTask(analyseDraft)) },
      createField("Recordings or an archive", fileInput),
      summaryBox,
      optionsBox,
      createField("Name of the test", nameInput),
      statusMessage,
      h("button", { class: "primary" }, "Upload and analyse"),
      createNote(
        "Audio or a voice memo, CSV, xlsx, NPZ, MAT, LVM, TDMS or UFF, one point a file. Add a points.csv to give them coordinates. An .hrma archive brings a whole test.",
      ),
      createLink("Microphone or voice memo", "#/microphone"),
    ),
  );
}
