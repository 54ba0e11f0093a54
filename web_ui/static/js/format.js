// Formatting of numbers, dates, units and frequency bands, and parsing of frequency bands.

export const formatFixed = (value, decimals) =>
  value == null
    ? "–"
    : value
        .toFixed(decimals)
        .replace(/^-(?=[0.]+$)/, "")
        .replace("-", "−");

export const formatSigned = (value, decimals) => (Number(value?.toFixed(decimals)) > 0 ? "+" : "") + formatFixed(value, decimals);

export const formatSignificant = (value, digits = 4) => String(Number(value.toPrecision(digits)));

export const formatFrequency = (frequencyHz) => `${formatFixed(frequencyHz, frequencyHz < 20 ? 2 : 1)} Hz`;

const NOTE_NAMES = ["C", "C♯", "D", "D♯", "E", "F", "F♯", "G", "G♯", "A", "A♯", "B"];
const LOWEST_AUDIBLE_HZ = 16;

/** Return the nearest equal-tempered note (A4 = 440 Hz) and the deviation, such as "A4 +12 cents"; "" below hearing. */
export function formatMusicalNote(frequencyHz) {
  if (frequencyHz < LOWEST_AUDIBLE_HZ) return "";
  const exactMidiNumber = 69 + 12 * Math.log2(frequencyHz / 440);
  const midiNumber = Math.round(exactMidiNumber);
  const cents = Math.round(100 * (exactMidiNumber - midiNumber));
  return `${NOTE_NAMES[midiNumber % 12]}${Math.floor(midiNumber / 12) - 1}${cents ? ` ${formatSigned(cents, 0)} cents` : ""}`;
}

export const formatCount = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Return text such as "19 of 20 points, 1 skipped". */
export const formatPointProgress = (measuredCount, plannedCount, skippedCount) =>
  `${measuredCount} of ${plannedCount} points${skippedCount ? `, ${skippedCount} skipped` : ""}`;

/** Return `name`, prefixed with "point" if it is numeric and could be mistaken for a quantity. */
export const formatPointName = (name) => (/^\d+$/.test(name) ? `point ${name}` : name);

/** Return the last characters of `name` that fit a point's marker, such as "12" for "p12". */
export const abbreviatePointName = (name) => name.replace(/^p(?=\d+$)/, "").slice(-3);

export const capitalise = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const formatDateTime = (timestampS) =>
  timestampS ? new Date(1000 * timestampS).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }) : "–";

export const formatUnit = (unit) => unit.replace("s2", "s²");

export const formatMaterialName = (name) => (name === "mdf" ? "MDF" : capitalise(name.replaceAll("-", " ")));

export const formatBand = (band, digits) => `${formatSignificant(band.low_hz, digits)}–${formatSignificant(band.high_hz, digits)}`;

export const formatBands = (bands) => bands.map((band) => formatBand(band, 6)).join(", ");

/** Parse text such as "100-400, 600:900" into an array of { low_hz, high_hz }, which is empty for blank text. */
export function parseBands(text) {
  return text
    .split(/[,;]/)
    .filter((bandText) => bandText.trim())
    .map((bandText) => {
      const match = bandText.match(/^\s*(\d+(?:\.\d+)?)\s*(?:[-–:]|to)\s*(\d+(?:\.\d+)?)\s*(?:hz)?\s*$/i);
      if (!match) throw new Error(`Cannot read the band “${bandText.trim()}”; write bands such as 100-400, 600-900.`);
      return { low_hz: Number(match[1]), high_hz: Number(match[2]) };
    });
}
