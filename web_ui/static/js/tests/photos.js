// Photo gallery of a test. Each photo is downscaled and re-encoded before upload, which also strips its location metadata.

import { API_ROOT, deleteResource, postRawBody } from "../api.js";
import { appState } from "../app_state.js";
import { h, updateChildren } from "../dom.js";
import { createButton, createCard, createField, requestConfirmation, showToast } from "../widgets.js";

const MAX_SIDE_PX = 1600;
const MAX_PHOTO_BYTES = 2 ** 19;

/** Return the image in `file` as a JPEG blob within MAX_SIDE_PX and MAX_PHOTO_BYTES. */
async function downscaleImage(file) {
  const image = await createImageBitmap(file).catch(() => {
    throw new Error(`This browser cannot read ${file.name} as a picture; choose a JPEG or PNG.`);
  });
  for (let scale = Math.min(1, MAX_SIDE_PX / Math.max(image.width, image.height)); ; scale *= 0.75) {
    const canvas = h("canvas", { width: Math.ceil(scale * image.width), height: Math.ceil(scale * image.height) });
    const context = canvas.getContext("2d");
    context.fillStyle = "#fff"; // JPEG encodes transparent pixels as black
    context.fillRect(0, 0, canvas.width, canvas.height);
    context.drawImage(image, 0, 0, canvas.width, canvas.height);
    const jpeg = await new Promise((resolve) => canvas.toBlob(resolve, "image/jpeg", 0.82));
    if (jpeg.size <= MAX_PHOTO_BYTES) return jpeg;
  }
}

export function createPhotosCard(testId) {
  const gallery = h("div", { class: "photos" });
  const captionInput = h("input", { maxlength: appState.catalogue.max_name_characters, autocomplete: "off" });
  const fileInput = h("input", { type: "file", accept: "image/*", multiple: true, onchange: enqueueSelectedPhotos });
  const errorMessage = h("p", { class: "banner bad", role: "status", hidden: true });
  const retryButton = createButton("Send again", retryFailedPhotos, { hidden: true });
  const failedPhotos = []; // kept for a retry, because a phone may not save a photo that it takes for a file input
  let uploadQueue = Promise.resolve();

  function enqueueSelectedPhotos() {
    for (const file of fileInput.files) enqueuePhoto({ file, caption: captionInput.value });
    fileInput.value = captionInput.value = "";
  }

  function retryFailedPhotos() {
    errorMessage.hidden = retryButton.hidden = true;
    for (const photo of failedPhotos.splice(0)) enqueuePhoto(photo);
  }

  function enqueuePhoto({ file, caption }) {
    uploadQueue = uploadQueue
      .then(async () => postRawBody(`tests/${testId}/photos?${new URLSearchParams({ caption })}`, await downscaleImage(file)))
      .catch((error) => {
        failedPhotos.push({ file, caption });
        errorMessage.textContent = `Not saved: ${failedPhotos.map((photo) => photo.file.name).join(", ")}. ${error.message}`;
        errorMessage.hidden = retryButton.hidden = false;
        if (!errorMessage.isConnected) showToast(errorMessage.textContent);
      });
  }

  async function deletePhoto(photoId) {
    if (
      await requestConfirmation(
        "Delete this photo?",
        "It leaves the report and later archives, and goes to the trash on the Tests page.",
        "Delete",
      )
    ) {
      await deleteResource(`tests/${testId}/photos/${photoId}`);
    }
  }

  const createPhotoFigure = (photo, index) =>
    h(
      "figure",
      {},
      h("img", { src: `${API_ROOT}/tests/${testId}/photos/${photo.id}`, alt: `Photo ${index + 1} of the test` }),
      h(
        "figcaption",
        {},
        h("span", {}, photo.caption),
        createButton("Delete", () => deletePhoto(photo.id), {
          class: "small operator-only",
          "aria-label": `Delete photo ${index + 1}`,
          "data-key": `photo ${photo.id}`,
        }),
      ),
    );

  return {
    element: createCard(
      "Photos",
      { class: "stack" },
      gallery,
      h(
        "div",
        { class: "stack operator-only" },
        createField("Caption for the next photo", captionInput),
        createField("Add a photo", fileInput),
        errorMessage,
        retryButton,
      ),
    ),
    render: (photos) =>
      updateChildren(gallery, photos, () =>
        photos.length ? photos.map(createPhotoFigure) : h("p", { class: "note" }, "None yet. Photos appear in the report."),
      ),
  };
}
