// SVG drawing of a plan's points. A planar geometry is viewed from above (x right, y up, as in the mode shapes). A 3D geometry is viewed
// obliquely, and dragging rotates it.

import { createSvg, h, setChildren } from "./dom.js";
import { abbreviatePointName } from "./format.js";
import { getDirectionVector } from "./plan/directions.js";
import { createOrbitCamera, createProjection, TOP_CAMERA, UNIT_VECTORS } from "./shape/camera.js";

const VIEWBOX_WIDTH = 400;
const MAX_VIEWBOX_HEIGHT = 340;
const MARGINS = { flat: 26, spatial: 58 }; // the 3D margin leaves space for an arrow
const ARROW_LENGTH = 38;
const ALTERNATIVE_VIEWPOINTS = [
  [-1, 1],
  [1, 1],
  [0, -1],
  [2, 1],
  [2, -1],
]; // [quarter turns, sign of the elevation]
const DRAG_THRESHOLD_PX = 8; // a shorter movement is a tap

const hasCoordinates = (point) => [point.x_mm, point.y_mm, point.z_mm].some((value) => value != null);
const getPositionMm = (point) => [point.x_mm ?? 0, point.y_mm ?? 0, point.z_mm ?? 0];
const computeDistance = (first, second) => Math.hypot(first.x - second.x, first.y - second.y);
const computeMeanDepth = (screenPoints) => screenPoints.reduce((sum, screenPoint) => sum + screenPoint.depth, 0) / screenPoints.length;
const formatSvgPoints = (screenPoints) => screenPoints.map(({ x, y }) => `${x},${y}`).join(" ");

export const isSpatial = (points) =>
  points.some(
    (point) => (point.z_mm ?? 0) !== (points[0].z_mm ?? 0) || point.axes || point.directions?.some((direction) => !direction.endsWith("Z")),
  );

/** Return [x, y, 0] grid positions in row-major order, for points without coordinates. */
function layOutInRows(points) {
  const columnCount = Math.ceil(Math.sqrt(2 * points.length));
  return points.map((_, index) => [index % columnCount, -Math.floor(index / columnCount), 0]);
}

/** Fit [right, up, depth] `positions` into the viewBox, and return { height, toScreen }. In 3D, rotation does not change `height`. */
function fitViewport(positions, is3d) {
  const margin = is3d ? MARGINS.spatial : MARGINS.flat;
  const [xs, ys] = [0, 1].map((axisIndex) => positions.map((position) => position[axisIndex]));
  const [minX, minY] = [Math.min(...xs), Math.min(...ys)];
  const [spanX, spanY] = [Math.max(...xs) - minX, Math.max(...ys) - minY];
  const maxHeight = is3d ? MAX_VIEWBOX_HEIGHT - 2 * margin : MAX_VIEWBOX_HEIGHT;
  const scale = Math.min((VIEWBOX_WIDTH - 2 * margin) / (spanX || 1e-9), maxHeight / (spanY || 1e-9), 1e6);
  const height = is3d ? MAX_VIEWBOX_HEIGHT : spanY * scale + 2 * margin;
  const toScreen = ([right, up, depth]) => ({
    x: VIEWBOX_WIDTH / 2 + (right - minX - spanX / 2) * scale,
    y: height / 2 - (up - minY - spanY / 2) * scale,
    depth,
  });
  return { height, toScreen };
}

function computeMarkerRadius(screenPoints) {
  const neighbourDistances = screenPoints
    .slice(0, 60)
    .map((screenPoint) => Math.min(...screenPoints.map((neighbour) => computeDistance(screenPoint, neighbour) || Infinity)));
  return Math.max(2.5, Math.min(15, 0.36 * neighbourDistances.sort((first, second) => first - second)[neighbourDistances.length >> 1]));
}

/** Return whether a nearer face contains `screenPoint`, by ray casting (even-odd rule). */
const isOccluded = (screenPoint, faces) =>
  faces.some(
    (corners) =>
      !corners.includes(screenPoint) &&
      computeMeanDepth(corners) < screenPoint.depth &&
      corners.filter((edgeEnd, index) => {
        const edgeStart = corners.at(index - 1);
        return (
          edgeStart.y > screenPoint.y !== edgeEnd.y > screenPoint.y &&
          screenPoint.x < edgeStart.x + ((edgeEnd.x - edgeStart.x) * (screenPoint.y - edgeStart.y)) / (edgeEnd.y - edgeStart.y)
        );
      }).length % 2,
  );

function createPointMarker(screenPoint, fullRadius, { state = "", progress = 0 }) {
  const radius = state.includes("next") ? Math.max(8, fullRadius) : screenPoint.isOccluded ? 2.5 : fullRadius;
  const circumference = 2 * Math.PI * radius;
  return createSvg(
    "g",
    {
      class: `point ${state}${screenPoint.isOccluded ? " covered" : ""}`,
      transform: `translate(${screenPoint.x} ${screenPoint.y})`,
      "data-point": screenPoint.name,
    },
    createSvg("title", {}, screenPoint.name),
    state.includes("next") && createSvg("circle", { class: "halo", r: radius + 7 }),
    createSvg("circle", { class: "disc", r: radius }),
    progress > 0 &&
      progress < 1 &&
      createSvg("circle", {
        class: "share",
        r: radius,
        transform: "rotate(-90)",
        "stroke-dasharray": `${progress * circumference} ${circumference}`,
      }),
    radius >= 8 && createSvg("text", { "font-size": Math.min(11, radius) }, abbreviatePointName(screenPoint.name)),
  );
}

/** Create a direction arrow, which ends at the point for a hammer and starts there for a sensor. */
function createArrow(screenPoint, [right, up], gap, isHammer, className) {
  const length = ARROW_LENGTH * Math.hypot(right, up);
  const tipOffset = isHammer ? -gap : gap + length;
  const transform = `translate(${screenPoint.x} ${screenPoint.y}) rotate(${(Math.atan2(-up, right) * 180) / Math.PI})`;
  return (
    length > 6 && createSvg("path", { class: `arrow ${className}`, transform, d: `M${tipOffset - length} 0H${tipOffset}m-8 -6l8 6-8 6` })
  );
}

const createAxisTriad = (project, x, y) =>
  createSvg(
    "g",
    { class: "axes", transform: `translate(${x} ${y})` },
    UNIT_VECTORS.map(project).map(([right, up], axisIndex) => [
      createSvg("path", { d: `M0 0L${20 * right} ${-20 * up}` }),
      createSvg("text", { x: 28 * right, y: -28 * up }, "XYZ"[axisIndex]),
    ]),
  );

/** Create the drawing. `onSelect(name)` receives the point nearest to a tap; keyboard users have a list beside the drawing. */
export function createGeometryDrawing(onSelect) {
  let screenPoints = [];
  let drawArguments = null;
  let [pointerDownEvent, revealedPointName] = [null, null];
  const svgElement = createSvg("svg", { role: "img", "aria-label": "The structure and its points" });
  const element = h("div", { class: "panel" }, svgElement);
  const camera = createOrbitCamera(svgElement, () => element.classList.contains("spatial") && drawPlan(...drawArguments), {
    canZoom: false,
  });
  svgElement.addEventListener("pointerdown", (event) => {
    pointerDownEvent = event;
  });
  svgElement.addEventListener("click", (event) => {
    if (!screenPoints.length || (pointerDownEvent && computeDistance(pointerDownEvent, event) > DRAG_THRESHOLD_PX)) return;
    const clickPosition = new DOMPoint(event.clientX, event.clientY).matrixTransform(svgElement.getScreenCTM().inverse());
    onSelect(
      screenPoints
        .filter((screenPoint) => !screenPoint.isOccluded)
        .reduce((nearestPoint, screenPoint) =>
          computeDistance(screenPoint, clickPosition) < computeDistance(nearestPoint, clickPosition) ? screenPoint : nearestPoint,
        ).name,
    );
  });

  function drawPlan({ points, size_mm: sizeMm, sensor, lines = [], faces = [], roving }, getPointStyle) {
    const hasAllCoordinates = points.every(hasCoordinates);
    const is3d = hasAllCoordinates && isSpatial(points);
    const project = createProjection(is3d ? camera : TOP_CAMERA);
    const positions = (hasAllCoordinates ? points.map(getPositionMm) : layOutInRows(points)).map(project);
    const corners =
      hasAllCoordinates && !faces.length && (sizeMm || (!is3d && !lines.length)) ? computeOutline(points, sizeMm).map(project) : [];
    const viewport = fitViewport([...positions, ...corners], is3d);
    screenPoints = points.map((point, index) => ({
      ...viewport.toScreen(positions[index]),
      name: point.name,
      point,
      style: getPointStyle(point.name),
    }));
    const pointsByName = new Map(screenPoints.map((screenPoint) => [screenPoint.name, screenPoint]));
    const getScreenPoints = (names) => (hasAllCoordinates ? names.map((name) => pointsByName.get(name)).filter(Boolean) : []);
    const sortedFaces = faces.map(getScreenPoints).sort((first, second) => computeMeanDepth(second) - computeMeanDepth(first));
    for (const screenPoint of screenPoints) screenPoint.isOccluded = is3d && isOccluded(screenPoint, sortedFaces);
    const radius = Math.max(
      computeMarkerRadius(screenPoints.filter((screenPoint) => !screenPoint.isOccluded)),
      is3d && points.length <= 40 ? 8 : 0,
    );
    const referencePoint =
      pointsByName.get(sensor?.name) ??
      (hasAllCoordinates && sensor && hasCoordinates(sensor) && viewport.toScreen(project(getPositionMm(sensor))));
    const referenceSize = 2 * radius + 9;
    const createDirectionArrow = (screenPoint, point, direction, className) =>
      is3d &&
      direction &&
      createArrow(
        screenPoint,
        project(getDirectionVector(point, direction)),
        referenceSize / 2,
        (className === "fixed") === (roving === "sensor"),
        className,
      );
    const getSortDepth = (screenPoint) => (screenPoint.style.state?.includes("next") ? -1e12 : is3d ? screenPoint.depth : 0);
    element.classList.toggle("spatial", is3d);
    svgElement.setAttribute("viewBox", `0 0 ${VIEWBOX_WIDTH} ${viewport.height}`);
    setChildren(
      svgElement,
      corners.length > 0 && createSvg("polygon", { class: "outline", points: formatSvgPoints(corners.map(viewport.toScreen)) }),
      lines.map((edgePath) => createSvg("polyline", { class: "member", points: formatSvgPoints(getScreenPoints(edgePath)) })),
      sortedFaces.map((face) => createSvg("polygon", { class: "face", points: formatSvgPoints(face) })),
      is3d && createAxisTriad(project, 36, viewport.height - 36),
      referencePoint &&
        createSvg("rect", {
          class: "sensor",
          x: referencePoint.x - referenceSize / 2,
          y: referencePoint.y - referenceSize / 2,
          width: referenceSize,
          height: referenceSize,
          rx: 4,
        }),
      [...screenPoints]
        .sort((first, second) => getSortDepth(second) - getSortDepth(first))
        .map((screenPoint) => createPointMarker(screenPoint, radius, screenPoint.style)),
      referencePoint && createDirectionArrow(referencePoint, sensor, sensor.directions?.[0], "fixed"),
      screenPoints.map((screenPoint) => createDirectionArrow(screenPoint, screenPoint.point, screenPoint.style.direction, "roving")),
    );
  }

  /** Rotate the camera until the next point is visible. Runs once per point, so that the user can rotate it away again. */
  function revealNextPoint() {
    const findNextPoint = () => screenPoints.find((screenPoint) => screenPoint.style.state?.includes("next"));
    if (!findNextPoint() || findNextPoint().name === revealedPointName) return;
    revealedPointName = findNextPoint().name;
    const { azimuth, elevation } = camera;
    for (const [quarterTurns, elevationSign] of [...ALTERNATIVE_VIEWPOINTS, [0, 1]]) {
      if (!findNextPoint().isOccluded) return;
      Object.assign(camera, { azimuth: azimuth + (quarterTurns * Math.PI) / 2, elevation: elevationSign * elevation });
      drawPlan(...drawArguments);
    }
  }

  return {
    element,
    /**
     * Draw `plan`. `getPointStyle(name)` returns { state, progress, direction }: CSS classes, fraction of hits done and arrow direction.
     */
    render(plan, getPointStyle) {
      drawArguments = [plan, getPointStyle];
      element.hidden = !plan.points.length;
      if (!plan.points.length) return;
      drawPlan(plan, getPointStyle);
      revealNextPoint();
    },
  };
}

function computeOutline(points, sizeMm) {
  const [[minX, maxX], [minY, maxY]] = [0, 1].map((axisIndex) => {
    const values = sizeMm ? [0, sizeMm[axisIndex]] : points.map((point) => getPositionMm(point)[axisIndex]);
    return [Math.min(...values), Math.max(...values)];
  });
  const z = getPositionMm(points[0])[2];
  return [
    [minX, minY, z],
    [maxX, minY, z],
    [maxX, maxY, z],
    [minX, maxY, z],
  ];
}

export const createLegend = (...entries) =>
  h(
    "p",
    { class: "note legend" },
    entries.map(([state, text]) => h("span", { class: `key ${state}` }, text)),
  );
