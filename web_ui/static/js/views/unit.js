// View of the unit's health, access control and sharing links.

import { endSession, getJson, setToken } from "../api.js";
import { SOURCE_STATES } from "../app_shell.js";
import { appState, reloadSession } from "../app_state.js";
import { createBackupCard } from "../backup_card.js";
import { h, setChildren, updateChildren } from "../dom.js";
import { capitalise, formatSignificant } from "../format.js";
import { createNotificationsCard } from "../notifications.js";
import { createActionHandler, createButton, createCard, createDefinitionList, createField, createLink, createNote } from "../widgets.js";

export const LOOPBACK_HINT =
  "Only this computer can reach the page. To open it to phones, start the unit with --host 0.0.0.0, or set that host under [web].";

async function lockBrowser() {
  await endSession();
  await reloadSession();
}

function createTokenForm() {
  const tokenInput = h("input", { type: "password", required: true, autocomplete: "off" });
  const errorBanner = h("p", { class: "banner bad spaced", role: "alert", hidden: true }, "That is not this unit’s token.");
  const handleSubmit = createActionHandler(async () => {
    const couldView = appState.canView;
    setToken(tokenInput.value);
    await reloadSession();
    errorBanner.hidden = appState.isOperator || appState.canView !== couldView;
  });
  return [
    h(
      "form",
      { class: "row bottom", onsubmit: handleSubmit },
      createField(appState.canView ? "Operator’s token or link" : "Viewer’s or operator’s token or link", tokenInput),
      h("button", { class: "primary" }, "Unlock"),
    ),
    errorBanner,
    createNote("On the unit, “hrma serve --link” prints the links. The operator’s token is in the file “token” of its data directory."),
  ];
}

export function createLockedView() {
  const title = appState.canView ? "This needs the operator’s token" : "This unit is private";
  const hint = !appState.canView && h("p", {}, "To watch, scan the QR code that the operator’s page shows under Unit.");
  return { element: createCard(title, { class: "locked" }, hint, createTokenForm()), refresh: async () => {} };
}

export function createHealthCard() {
  const body = h("div");
  return {
    element: createCard("Health", { id: "health" }, body),
    render() {
      const { health, device, version } = appState.status;
      const quotaText = health.storage_quota_mib ? ` of ${formatSignificant(health.storage_quota_mib)}` : "";
      updateChildren(body, health, () => [
        createDefinitionList([
          ["Source", SOURCE_STATES[health.source][0]],
          health.rate_hz && ["Sample rate", `${formatSignificant(health.rate_hz, 6)} Hz`],
          health.usable_hz && ["Usable band", `${health.usable_hz.map((edgeHz) => formatSignificant(edgeHz, 3)).join("–")} Hz`],
          ["Samples lost", health.lost_frames],
          health.storage_used_mib !== null && ["Storage", `${formatSignificant(health.storage_used_mib, 3)}${quotaText} MiB`],
          ["MQTT", capitalise(health.mqtt)],
          ["Device", device],
          ["Version", version],
        ]),
        [health.description, health.mqtt !== "off" && health.mqtt_detail]
          .filter(Boolean)
          .map((text) => createNote(capitalise(text).replace(/\.?$/, "."))),
      ]);
    },
  };
}

export function createQrFigure({ url, qr: qrImageUrl }, caption) {
  return h(
    "figure",
    { class: "qr" },
    h("img", { src: qrImageUrl, alt: `QR code: ${caption}` }),
    h("figcaption", {}, h("b", {}, caption), h("code", {}, url)),
  );
}

export function createUnitView() {
  let links = null;
  const healthCard = createHealthCard();
  const notificationsCard = createNotificationsCard();
  const shareBox = h("div", { class: "stack" });
  const lockButton = createButton("Lock this browser", lockBrowser);
  const accessElements = appState.isOperator
    ? [h("p", {}, "This browser is the operator’s: it may start, change and delete tests."), lockButton]
    : [
        h("p", {}, "You are watching. Every change needs the operator’s token."),
        createTokenForm(),
        appState.isPrivate && h("p", {}, lockButton),
      ];

  async function refreshView() {
    healthCard.render();
    await notificationsCard.refresh();
    if (links) return;
    links = await getJson("links");
    setChildren(
      shareBox,
      links.viewer && createQrFigure(links.viewer, "Scan to watch"),
      // Collapsed, because this view may be on a classroom projector.
      links.operator &&
        h("details", {}, h("summary", {}, "Show the operator’s code"), createQrFigure(links.operator, "Scan to take control")),
      !links.viewer && !links.operator && createNote(LOOPBACK_HINT),
    );
  }

  const element = h(
    "div",
    { class: "stack" },
    h(
      "div",
      { class: "heading page" },
      h("h1", {}, "Unit"),
      h(
        "div",
        { class: "row operator-only" },
        createLink("Use my microphone", "#/microphone"),
        createLink("Set-up", "#/setup", { class: "button primary" }),
      ),
    ),
    h(
      "div",
      { class: "pair even" },
      h("div", { class: "stack" }, healthCard.element, notificationsCard.element, createCard("Access", { id: "access" }, accessElements)),
      createCard("Share", { id: "share" }, shareBox),
    ),
    appState.isOperator && createBackupCard(),
  );
  return { element, refresh: refreshView };
}
