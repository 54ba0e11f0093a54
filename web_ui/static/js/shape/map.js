// Top view of a mode shape: a colour map of displacement, with dark nodal lines.

import { abbreviatePointName } from "../format.js";
import { getAspectRatio, getNormalisedPosition } from "./field.js";
import { formatCssColour, getDisplacementRgb, getThemeColour, OUTLINE_RGB } from "./palette.js";

const MIN_LABEL_RADIUS_PX = 9; // canvas pixels; the canvas is displayed at about half its size
const MAX_LABEL_RADIUS_PX = 15;

/** Return the grid `values` interpolated to `width` × `height` pixels, top row first. */
function resampleBilinear(values, { columns: columnCount, rows: rowCount }, width, height) {
  const pixels = new Float32Array(width * height);
  const getNodeValue = (nodeIndex) => values[nodeIndex] ?? NaN;
  for (let y = 0; y < height; y++) {
    const v = (1 - y / (height - 1)) * (rowCount - 1);
    const row = Math.min(Math.floor(v), rowCount - 2);
    for (let x = 0; x < width; x++) {
      const u = (x / (width - 1)) * (columnCount - 1);
      const column = Math.min(Math.floor(u), columnCount - 2);
      const nodeIndex = row * columnCount + column;
      const lowerValue = getNodeValue(nodeIndex) + (getNodeValue(nodeIndex + 1) - getNodeValue(nodeIndex)) * (u - column);
      const upperValue =
        getNodeValue(nodeIndex + columnCount) +
        (getNodeValue(nodeIndex + columnCount + 1) - getNodeValue(nodeIndex + columnCount)) * (u - column);
      pixels[y * width + x] = lowerValue + (upperValue - lowerValue) * (v - row);
    }
  }
  return pixels;
}

/** Return each pixel's anti-aliased nodal line opacity, from 0 to 1. The distance to the line is |value| / |gradient|. */
function computeNodalLineOpacity(values, width, halfWidthPx) {
  return values.map((value, pixelIndex) => {
    const horizontalNeighbour = values[pixelIndex % width ? pixelIndex - 1 : pixelIndex + 1];
    const verticalNeighbour = values[pixelIndex >= width ? pixelIndex - width : pixelIndex + width];
    const distance = Math.abs(value) / Math.hypot(value - horizontalNeighbour, value - verticalNeighbour);
    return Math.max(0, Math.min(1, halfWidthPx + 0.5 - distance)) || 0;
  });
}

/** Resize `canvas` for `field`, with `sizePx` as its longest side. Return a function that draws the map at a phase in radians. */
export function createMapRenderer(canvas, field, sizePx) {
  const aspectRatio = getAspectRatio(field);
  const width = Math.round(sizePx / Math.max(1, aspectRatio));
  const height = Math.round(width * aspectRatio);
  [canvas.width, canvas.height] = [width, height];
  const re = resampleBilinear(field.re, field, width, height);
  const im = field.im && resampleBilinear(field.im, field, width, height);
  const lineOpacity = computeNodalLineOpacity(re, width, Math.max(0.9, sizePx / 220));
  const context = canvas.getContext("2d");
  const image = context.createImageData(width, height);
  return (phase) => {
    const [cos, sin] = [Math.cos(phase), Math.sin(phase)];
    for (let pixelIndex = 0; pixelIndex < re.length; pixelIndex++) {
      const displacement = re[pixelIndex] * cos - (im ? im[pixelIndex] * sin : 0);
      if (Number.isNaN(displacement)) continue;
      const rgb = getDisplacementRgb(displacement);
      for (let channel = 0; channel < 3; channel++) {
        image.data[4 * pixelIndex + channel] = rgb[channel] + (OUTLINE_RGB[channel] - rgb[channel]) * lineOpacity[pixelIndex];
      }
      image.data[4 * pixelIndex + 3] = 255;
    }
    context.putImageData(image, 0, 0);
    if (field.points?.length <= 150) drawPointMarkers(context, field, width, height);
  };
}

/** Return a renderer like `createMapRenderer` that draws only the measured points, for a spatially unresolved shape. */
export function createPointRenderer(canvas, field, sizePx) {
  const aspectRatio = getAspectRatio(field);
  const radius = Math.min(sizePx / 14, (sizePx * Math.sqrt(Math.min(aspectRatio, 1 / aspectRatio) / field.points.length)) / 3);
  const width = (sizePx - 4 * radius) / Math.max(1, aspectRatio);
  [canvas.width, canvas.height] = [width + 4 * radius, width * aspectRatio + 4 * radius];
  const context = canvas.getContext("2d");
  return (phase) => {
    context.clearRect(0, 0, canvas.width, canvas.height);
    context.strokeStyle = getThemeColour("muted");
    for (const point of field.points) {
      const [u, v] = getNormalisedPosition(field, point);
      context.fillStyle = formatCssColour(getDisplacementRgb(point.re * Math.cos(phase) - (point.im ?? 0) * Math.sin(phase)));
      const [x, y] = [2 * radius + u * width, 2 * radius + (1 - v) * width * aspectRatio];
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
      drawPointLabel(context, point, x, y, Math.min(MAX_LABEL_RADIUS_PX, radius));
    }
  };
}

function drawPointMarkers(context, field, width, height) {
  const labelRadius = Math.min(MAX_LABEL_RADIUS_PX, Math.sqrt((width * height) / field.points.length) / 3.5);
  for (const point of field.points) {
    const [u, v] = getNormalisedPosition(field, point);
    const [x, y] = [u * width, (1 - v) * height];
    context.beginPath();
    context.arc(x, y, Math.max(width, height) / 110, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: "#fff", strokeStyle: formatCssColour(OUTLINE_RGB), lineWidth: 1 });
    context.fill();
    context.stroke();
    // Beside the marker, towards the centre, so that an edge point's label stays on the canvas.
    drawPointLabel(context, point, x + (u > 0.75 ? -1 : 1) * labelRadius, y + (v > 0.75 ? 1 : -1) * labelRadius, labelRadius);
  }
}

/** Draw the name of `point` centred on (x, y), unless `radius` is too small for it to be legible. */
function drawPointLabel(context, point, x, y, radius) {
  if (!point.name || radius < MIN_LABEL_RADIUS_PX) return;
  context.save();
  Object.assign(context, { font: `600 ${1.4 * radius}px sans-serif`, textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  Object.assign(context, { fillStyle: formatCssColour(OUTLINE_RGB), strokeStyle: "#fff", lineWidth: 3 });
  context.strokeText(abbreviatePointName(point.name), x, y, 2 * radius);
  context.fillText(abbreviatePointName(point.name), x, y, 2 * radius);
  context.restore();
}
