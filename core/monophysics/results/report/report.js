"use strict";

const SLOW_MOTION = 4;
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("playback").textContent);
const { twin, times } = data;
const seenCount = data.images.length;
const slider = byId("frame");
const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);
const picture = (src) => Object.assign(new Image(), { src });
const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);

const images = data.images.map(picture);
const splats = twin?.splats?.map((splat) => picture(splat.image)) ?? [];
const vertices = twin && unpack(twin.vertices, Int16Array);
const faces = twin && unpack(twin.faces, Uint32Array);
const colours = twin && unpack(twin.colours, Uint8Array);

// The twin's geometry, in the camera's optical frame

const minus = (a, b) => a.map((value, k) => value - b[k]);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = ([a, b, c], [x, y, z]) => [b * z - c * y, c * x - a * z, a * y - b * x];

function pixel([x, y, z]) {
  const [fx, fy, cx, cy] = twin.intrinsics;
  return [(fx * x) / z + cx, (fy * y) / z + cy];
}

const MIN_DEPTH = 0.01; // m in front of the camera, where lines are cut off

/** A frame's camera: the ground's z axis and the table's place along it, and the way into its frame. */
function cameraAt(frame) {
  const pose = twin.poses[frame];
  const column = (k) => [pose[k], pose[4 + k], pose[8 + k]];
  const toOptical = (point) => [0, 1, 2].map((k) => dot(minus(point, column(3)), column(k)));
  return { up: pose.slice(8, 11), table: twin.table - pose[11], toOptical };
}

function triangles(frame) {
  const [fx, fy, cx, cy] = twin.intrinsics;
  const [pixelUnit, depthUnit] = twin.units;
  const stride = vertices.length / times.length;
  const points = [];
  for (let at = frame * stride; at < (frame + 1) * stride; at += 3) {
    const z = vertices[at + 2] * depthUnit;
    const [u, v] = [vertices[at] * pixelUnit, vertices[at + 1] * pixelUnit];
    points.push([((u - cx) * z) / fx, ((v - cy) * z) / fy, z]);
  }
  const smooth = points.map(() => [0, 0, 0]);
  const found = [];
  for (let at = 0; at < faces.length; at += 3) {
    const ids = [...faces.subarray(at, at + 3)];
    const [a, b, c] = ids.map((id) => points[id]);
    const normal = cross(minus(b, a), minus(c, a));
    for (const id of ids) normal.forEach((value, k) => (smooth[id][k] += value));
    found.push({ at, ids, normal, corners: [a, b, c], front: dot(normal, a) < 0 });
  }
  for (const triangle of found) {
    const [a, b, c] = triangle.ids.map((id) => smooth[id]);
    triangle.smooth = a.map((value, k) => value + b[k] + c[k]);
  }
  return found;
}

function pathOf(polygons) {
  const path = new Path2D();
  for (const polygon of polygons) {
    polygon.map(pixel).forEach(([x, y], k) => (k ? path.lineTo(x, y) : path.moveTo(x, y)));
    path.lineTo(...pixel(polygon[0]));
  }
  return path;
}

// The two pictures

/** Left, top, width and height of what to show, in the clip's pixels. */
function viewOf(frame) {
  if (!twin || !byId("close-up").checked) return data.view;
  const [x, y] = twin.close_up.centres[frame];
  const { side } = twin.close_up;
  return [x - side / 2, y - side / 2, side, side];
}

/** Clears a canvas and lets it be drawn on in the clip's pixels. `unit` is one screen pixel. */
function begin(canvas, frame, like = canvas) {
  const [left, top, width, height] = viewOf(frame);
  canvas.width = like.clientWidth * devicePixelRatio;
  canvas.height = like.clientHeight * devicePixelRatio;
  const scale = Math.min(canvas.width / width, canvas.height / height);
  const pen = canvas.getContext("2d");
  pen.translate(canvas.width / 2, canvas.height / 2);
  pen.scale(scale, scale);
  pen.translate(0.5 - left - width / 2, 0.5 - top - height / 2);
  pen.lineJoin = "round";
  return { pen, unit: devicePixelRatio / scale };
}

function drawVideo(frame, surface) {
  const canvas = byId("video");
  const { pen, unit } = begin(canvas, frame);
  const seen = frame < seenCount;
  pen.globalAlpha = seen ? 1 : 0.35;
  pen.drawImage(images[Math.min(frame, seenCount - 1)], -0.5, -0.5, ...data.size);
  pen.globalAlpha = 1;
  if (surface && byId("show-simulated").checked) {
    // The silhouette's edge: every triangle drawn fat, less every triangle drawn thin.
    const layer = begin(document.createElement("canvas"), frame, canvas).pen;
    const body = pathOf(surface.filter((t) => t.front).map((t) => t.corners));
    Object.assign(layer, { strokeStyle: colour("--simulated"), lineWidth: 4.5 * unit });
    layer.stroke(body);
    layer.globalCompositeOperation = "destination-out";
    layer.fill(body);
    layer.fill(body); // again, for what anti-aliasing left along the seams
    pen.save();
    pen.resetTransform();
    pen.drawImage(layer.canvas, 0, 0);
    pen.restore();
  }
  if (seen && byId("show-seen").checked) {
    Object.assign(pen, { strokeStyle: colour("--seen"), lineWidth: 2 * unit });
    pen.setLineDash([6 * unit, 3 * unit]);
    pen.stroke(new Path2D(data.outlines[frame]));
  }
}

/** Every simulation's predicted path, and the ball that holds 90% of their centres in a frame. */
function drawSpread(pen, unit, frame, toOptical) {
  const { paths, centres, radii } = twin.spread;
  const inView = (points) => points.map(toOptical).filter((point) => point[2] > MIN_DEPTH);
  Object.assign(pen, { strokeStyle: colour("--band"), lineWidth: unit, globalAlpha: 0.6 });
  for (const path of paths) {
    pen.beginPath();
    inView(path).forEach((point) => pen.lineTo(...pixel(point)));
    pen.stroke();
  }
  const at = frame - (seenCount - 1);
  for (const centre of at > 0 ? inView([centres[at]]) : []) {
    Object.assign(pen, { fillStyle: colour("--band"), globalAlpha: 0.3 });
    pen.beginPath();
    pen.arc(...pixel(centre), (twin.intrinsics[0] * radii[at]) / centre[2], 0, 2 * Math.PI);
    pen.fill();
  }
  pen.globalAlpha = 1;
}

function drawTwin(frame, surface) {
  const { pen, unit } = begin(byId("twin"), frame);
  Object.assign(pen, { strokeStyle: "#ffffff22", lineWidth: unit, fillStyle: "#00000066" });
  const { up, table, toOptical } = cameraAt(frame);
  const lines = twin.grid.map((ends) => ends.map(toOptical));
  pen.stroke(pathOf(lines.filter((ends) => ends.every((point) => point[2] > MIN_DEPTH))));
  const onTable = (point) => point.map((x, k) => x - (dot(point, up) - table) * up[k]);
  const shadow = surface.filter((t) => dot(t.normal, up) > 0).map((t) => t.corners.map(onTable));
  pen.fill(pathOf(shadow.filter((corners) => corners.every((point) => point[2] > 0))));
  if (twin.spread) drawSpread(pen, unit, frame, toOptical);
  if (twin.splats) {
    const [left, top, side] = twin.splats[frame].box;
    pen.drawImage(splats[frame], left, top, side, side);
    return;
  }
  const light = minus(up, [0.4, 0, 1]);
  const depth = ({ corners: [a, b, c] }) => a[2] + b[2] + c[2];
  for (const t of surface.filter((t) => t.front).sort((a, b) => depth(b) - depth(a))) {
    const facing = dot(t.smooth, light) / (Math.hypot(...t.smooth) * Math.hypot(...light) || 1);
    const shade = 0.7 + 0.45 * Math.max(facing, 0);
    pen.fillStyle = pen.strokeStyle = `rgb(${[0, 1, 2].map((k) => colours[t.at + k] * shade)})`;
    const path = pathOf([t.corners]);
    pen.fill(path);
    pen.stroke(path); // closes the seams between triangles
  }
}

// The charts

const PLOT = { left: 48, right: 488, top: 8, bottom: 184 };

function add(svg, tag, attributes, text = "") {
  const element = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return svg.appendChild(element);
}

function ticks(low, high, finest = 0) {
  const rough = Math.max((high - low) / 6, finest, 1e-9);
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((s) => s >= rough);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(+(n * step).toPrecision(6));
  return found;
}

/** Draws the axes, and returns the maps from values to places. */
function axes(svg, { xEnd, xLabel, xFinest, yRange: [low, high], yLabel }) {
  const { left, right, top, bottom } = PLOT;
  const x = (value) => left + ((right - left) * value) / (xEnd || 1);
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  for (const value of ticks(low, high)) {
    add(svg, "line", { x1: left, x2: right, y1: y(value), y2: y(value) });
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  for (const value of ticks(0, xEnd, xFinest)) {
    add(svg, "text", { x: x(value), y: bottom + 16, "text-anchor": "middle" }, value);
  }
  add(svg, "text", { x: (left + right) / 2, y: bottom + 32, "text-anchor": "middle" }, xLabel);
  const turn = `translate(10 ${(top + bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turn, "text-anchor": "middle" }, yLabel);
  return { x, y };
}

/** Returns a function that moves the chart's cursor to a time. */
function drawHeight() {
  const svg = byId("height");
  const { height } = twin;
  const all = [...height.centre, ...height.lowest, ...height.seen, 0].map((metres) => 100 * metres);
  const yRange = [Math.min(...all), 1.05 * Math.max(...all)];
  const { x, y } = axes(svg, { xEnd: times.at(-1), xLabel: "time, s", yRange, yLabel: "cm" });
  const split = x(times[seenCount - 1]);
  if (times.length > seenCount) {
    add(svg, "rect", { x: split, y: PLOT.top, width: PLOT.right - split, height: PLOT.bottom - PLOT.top });
    add(svg, "text", { x: PLOT.right - 6, y: PLOT.top + 14, "text-anchor": "end" }, "predicted");
  }
  if (twin.spread) {
    const { centres, radii } = twin.spread;
    const level = (k, side) => Math.min(Math.max(100 * (centres[k][2] - twin.table + side * radii[k]), yRange[0]), yRange[1]);
    const edge = (side) => radii.map((_, k) => [x(times[seenCount - 1 + k]), y(level(k, side))]);
    add(svg, "polygon", { points: [...edge(-1), ...edge(1).reverse()].join(" ") });
  }
  height.seen.forEach((value, k) => {
    if (value !== null) add(svg, "circle", { class: "seen", cx: x(times[k]), cy: y(100 * value), r: 2.6 });
  });
  for (const [name, values] of [["lowest", height.lowest], ["simulated", height.centre]]) {
    const points = values.map((value, k) => [x(height.times[k]), y(100 * value)]);
    add(svg, "polyline", { class: name, points: points.join(" ") });
  }
  const cursor = add(svg, "line", { class: "cursor", y1: PLOT.top, y2: PLOT.bottom });
  return (time) => ["x1", "x2"].forEach((end) => cursor.setAttribute(end, x(time)));
}

function drawConvergence() {
  const svg = byId("convergence");
  const errors = twin.convergence.map((share) => 100 * share);
  if (!errors.length) {
    add(svg, "text", { x: 250, y: 100, "text-anchor": "middle" }, "This fit recorded no steps.");
    return;
  }
  const yRange = [0, 1.15 * Math.max(...errors)];
  const yLabel = "% of the object's size";
  const xEnd = errors.length - 1;
  const { x, y } = axes(svg, { xEnd, xLabel: "step", xFinest: 1, yRange, yLabel });
  add(svg, "polyline", { class: "simulated", points: errors.map((e, k) => [x(k), y(e)]).join(" ") });
  add(svg, "circle", { class: "simulated", cx: x(xEnd), cy: y(errors.at(-1)), r: 3 });
}

function drawForce({ travel, force, force_low: low, force_high: high, levels }) {
  const svg = byId("force");
  const top = 1.05 * Math.max(...(high ?? force.map((value) => 2 * value)));
  const { x, y } = axes(svg, { xEnd: travel.at(-1), xLabel: "travel, mm", yRange: [0, top], yLabel: "N" });
  const line = (values) => values.map((value, k) => [x(travel[k]), y(value)]);
  // A lower bound's band is open at the top.
  add(svg, "polygon", { points: [...line(low), ...line(high ?? low.map(() => top)).reverse()].join(" ") });
  add(svg, "polyline", { class: "simulated", points: line(force).join(" ") });
  Object.entries(levels).forEach(([name, level]) => {
    if (level === null || level > top) return;
    add(svg, "line", { class: "level", x1: PLOT.left, x2: PLOT.right, y1: y(level), y2: y(level) });
    const place = name === "holds" ? { x: PLOT.right - 4, "text-anchor": "end" } : { x: PLOT.left + 4 };
    add(svg, "text", { ...place, y: y(level) - 4 }, name);
  });
}

const curve = JSON.parse(byId("curve").textContent);
if (curve) drawForce(curve);

// The player

const moveCursor = twin && drawHeight();
let timer = null;

function show() {
  const frame = slider.valueAsNumber;
  const surface = twin && triangles(frame);
  drawVideo(frame, surface);
  if (twin) {
    drawTwin(frame, surface);
    moveCursor(times[frame]);
  }
  byId("time").value = `${times[frame].toFixed(3)} s, ${frame < seenCount ? "seen" : "predicted"}`;
}

function pause() {
  cancelAnimationFrame(timer);
  timer = null;
  byId("play").textContent = "Play";
}

function play() {
  if (slider.value === slider.max) slider.value = 0;
  const began = performance.now() - 1000 * SLOW_MOTION * times[slider.valueAsNumber];
  const advance = () => {
    const now = (performance.now() - began) / 1000 / SLOW_MOTION;
    const frame = Math.max(times.findLastIndex((time) => time <= now), slider.valueAsNumber);
    if (frame !== slider.valueAsNumber) {
      slider.value = frame;
      show();
    }
    if (slider.value === slider.max) pause();
    else timer = requestAnimationFrame(advance);
  };
  byId("play").textContent = "Pause";
  advance();
}

if (twin) {
  drawConvergence();
  // Open on the deepest moment of the impact, which says the most about the fit.
  const step = (time) => twin.height.times.findIndex((t) => t >= time - 1e-3);
  const centre = times.slice(0, seenCount).map((time) => twin.height.centre[step(time)]);
  const turning = centre.findIndex((value, k) => value <= centre[k + 1] && value < centre[k - 1]);
  slider.value = turning < 0 ? seenCount - 1 : turning;
}
slider.style.setProperty("--split", `${(100 * seenCount) / times.length}%`);
Promise.allSettled([...images, ...splats].map((image) => image.decode())).then(() => {
  slider.addEventListener("input", pause);
  document.addEventListener("input", show);
  addEventListener("resize", show);
  byId("play").addEventListener("click", () => (timer === null ? play() : pause()));
  show();
});
