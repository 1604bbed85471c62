// The network before and after. Both maps show one view, and zoom and pan together.

const maps = Object.entries(states).map(([name, state]) => ({
  svg: document.getElementById(`map-${name}`),
  state,
}));
const [west, east] = extent(nodes.x), [south, north] = extent(nodes.y);
const WHOLE = { x: (west + east) / 2, y: (south + north) / 2, zoom: 1 };
const MAX_NODE_LABELS = 70, MAX_SWITCH_LABELS = 30, CROWD = 2000;
let view = WHOLE, focused = null, scene, frame;

// Parallel branches bow out, each by its own rank.
const pairCounts = new Map();
const ranks = allBranches.map((branch) => {
  const pair = endsOf(branch).sort().join();
  pairCounts.set(pair, (pairCounts.get(pair) ?? -1) + 1);
  return pairCounts.get(pair);
});

// In a large network, ties that cross the whole picture would hide the feeders.
const placesOf = (branch) => endsOf(branch).map((node) => [nodes.x[node], nodes.y[node]]);
const isFaint = allBranches.map(
  (branch) =>
    allNodes.length > CROWD &&
    !states.before.closed[branch] &&
    apart(...placesOf(branch)) > (east - west) / 15,
);

// Where everything is on the screen, and what of it is in sight.
function project() {
  const { clientWidth: width, clientHeight: height } = maps[0].svg;
  const fit = Math.min((width - 50) / (east - west), (height - 50) / (north - south));
  const scale = view.zoom * fit;
  const points = allNodes.map((node) => [
    width / 2 + (nodes.x[node] - view.x) * scale,
    height / 2 - (nodes.y[node] - view.y) * scale,
  ]);
  const routes = allBranches.map((branch) => {
    const [a, b] = endsOf(branch).sort().map((node) => points[node]);
    const bow = (9 * Math.ceil(ranks[branch] / 2) * (-1) ** ranks[branch]) / (apart(a, b) || 1);
    const middle = [(a[0] + b[0]) / 2 + bow * (b[1] - a[1]), (a[1] + b[1]) / 2 - bow * (b[0] - a[0])];
    return [a, middle, b];
  });
  const spans = (a, b, size) => Math.max(a, b) > 0 && Math.min(a, b) < size;
  const inSight = (a, b = a) => spans(a[0], b[0], width) && spans(a[1], b[1], height);
  return {
    width, height, fit, points, routes, inSight,
    nodes: allNodes.filter((node) => inSight(points[node])),
    branches: allBranches.filter((branch) => inSight(routes[branch][0], routes[branch][2])),
  };
}

const diamond = ([x, y], r) => line([[x - r, y], [x, y - r], [x + r, y], [x, y + r]]) + "Z";
const cross = ([x, y], r) =>
  line([[x - r, y - r], [x + r, y + r]]) + line([[x - r, y + r], [x + r, y - r]]);
const breaksVoltage = ({ vLow, vHigh }, node) =>
  vLow[node] !== null && (vLow[node] < nodes.vMin[node] || vHigh[node] > nodes.vMax[node]);

function drawMap({ svg, state }) {
  const { points, routes } = scene;
  const weight = Math.min(Math.max(20 / Math.sqrt(scene.nodes.length), 0.8), 2.6);
  const asLine = (branch) => line(routes[branch]), asDot = (node) => dot(points[node]);
  const closed = scene.branches.filter((branch) => state.closed[branch]);
  const open = scene.branches.filter((branch) => !state.closed[branch]);
  svg.replaceChildren();

  const overloaded = closed.filter((branch) => state.loading[branch] > branches.maxLoading[branch]);
  const offLimits = scene.nodes.filter((node) => breaksVoltage(state, node));
  const kept = scene.branches.filter((branch) => branches.isKept[branch]);
  addPath(svg, kept.map(asLine), 4 * weight, { class: "kept" });
  addPath(svg, overloaded.map(asLine), 4.5 * weight, { class: "broken" });
  addPath(svg, offLimits.map(asDot), 7 * weight, { class: "broken" });
  if (focused !== null) addPath(svg, [asLine(focused)], 14, { class: "focus" });
  addPath(svg, open.map(asLine), 0.6 * weight, { class: "tie" });
  for (const [faint, opacity] of [[true, 0.25], [false, 1]]) {
    const group = closed.filter((branch) => isFaint[branch] === faint);
    addColoured(svg, group, (branch) => branchColour(state, branch), asLine, weight, { opacity });
  }
  if (weight > 0.8) {
    addColoured(svg, scene.nodes, (node) => nodeColour(state, node), asDot, 2.7 * weight);
  }
  const sources = scene.nodes.filter((node) => nodes.isSource[node]);
  addPath(svg, sources.map(asDot), sources.length > 20 ? 4 : 11, { class: "source" });

  const out = open.filter((branch) => branches.isOut[branch]);
  addPath(svg, out.map((branch) => cross(routes[branch][1], 5)), 2.5, { class: "out" });
  const { before, after = before } = states;
  const changed = scene.branches.filter(
    (branch) => before.closed[branch] !== after.closed[branch] && scene.inSight(routes[branch][1]),
  );
  for (const [action, becomes] of [["close", 1], ["open", 0]]) {
    const marks = changed
      .filter((branch) => after.closed[branch] === becomes)
      .map((branch) => diamond(routes[branch][1], 1 + 2.2 * weight));
    addPath(svg, marks, 0.6 * weight, { class: action });
  }

  const label = labeller(svg);
  if (changed.length <= MAX_SWITCH_LABELS) {
    for (const branch of changed) label(routes[branch][1], branches.id[branch], "switch");
  }
  if (scene.nodes.length <= MAX_NODE_LABELS) {
    for (const node of scene.nodes) label(points[node], nodes.id[node], "node");
  }
}

// Writes on the side of a point that is clearest of branches, and never over an earlier label.
function labeller(svg) {
  const taken = [];
  return (point, text, kind) => {
    const half = 3.4 * text.length;
    const near = scene.branches.filter((branch) => distanceToBranch(point, branch) < 2 * half + 25);
    const clearance = (place) => Math.min(...near.map((branch) => distanceToBranch(place, branch)));
    const isFree = ([x, y]) =>
      taken.every((other) => Math.abs(other.x - x) > other.half + half || Math.abs(other.y - y) > 11);
    const [best] = [...Array(8).keys()]
      .map((side) => (side * Math.PI) / 4)
      .map((turn) => [point[0] + (half + 9) * Math.sin(turn), point[1] - 13 * Math.cos(turn)])
      .filter(isFree)
      .sort((a, b) => clearance(b) - clearance(a));
    if (!best) return;
    taken.push({ x: best[0], y: best[1], half });
    add(svg, "text", { x: best[0], y: best[1] + 3.5, class: kind }, text);
  };
}

function drawMaps() {
  scene = project();
  maps.forEach(drawMap);
}

function moveTo(next) {
  view = next;
  tip.hidden = true;
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(drawMaps);
}

// The place under the given point stays where it is.
function zoomBy(factor, [x, y] = [scene.width / 2, scene.height / 2]) {
  const zoom = Math.min(Math.max(view.zoom * factor, 1), 2000);
  const shift = (1 / view.zoom - 1 / zoom) / scene.fit;
  moveTo({ x: view.x + (x - scene.width / 2) * shift, y: view.y - (y - scene.height / 2) * shift, zoom });
}

function distanceToSegment(point, a, b) {
  const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
  const along = ((point[0] - a[0]) * dx + (point[1] - a[1]) * dy) / (dx * dx + dy * dy || 1);
  const share = Math.min(Math.max(along, 0), 1);
  return apart(point, [a[0] + share * dx, a[1] + share * dy]);
}

function distanceToBranch(point, branch) {
  const [a, middle, b] = scene.routes[branch];
  return Math.min(distanceToSegment(point, a, middle), distanceToSegment(point, middle, b));
}

function detailsOnMap(point) {
  const toBranch = (branch) => distanceToBranch(point, branch);
  const toNode = (node) => apart(point, scene.points[node]);
  const node = nearest(scene.nodes, toNode, 8), branch = nearest(scene.branches, toBranch, 8);
  if (branch === undefined) return node !== undefined && nodeDetails(node);
  const isNearer = node !== undefined && toNode(node) <= apart(point, scene.routes[branch][1]);
  return isNearer ? nodeDetails(node) : branchDetails(branch);
}

function focusOn(branch) {
  const [a, b] = placesOf(branch);
  const zoom = Math.min(Math.sqrt(allNodes.length / 25), scene.height / 2 / scene.fit / apart(a, b));
  focused = branch;
  moveTo({ x: (a[0] + b[0]) / 2, y: (a[1] + b[1]) / 2, zoom: Math.max(zoom, 1) });
  maps[0].svg.scrollIntoView({ behavior: "smooth", block: "center" });
}

for (const { svg } of maps) {
  onHover(svg, detailsOnMap);
  svg.onpointerdown = (event) => svg.setPointerCapture(event.pointerId);
  svg.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
    const scale = view.zoom * scene.fit;
    if (buttons) moveTo({ ...view, x: view.x - movementX / scale, y: view.y + movementY / scale });
  });
  svg.ondblclick = (event) => zoomBy(2, pointer(svg, event));
  // The bare wheel scrolls the page until the reader has zoomed in.
  svg.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey && view.zoom === 1) return;
    event.preventDefault();
    zoomBy(Math.exp(-event.deltaY / 300), pointer(svg, event));
  };
}
document.getElementById("zoom-in").onclick = () => zoomBy(1.6);
document.getElementById("zoom-out").onclick = () => zoomBy(1 / 1.6);
document.getElementById("zoom-fit").onclick = () => moveTo(WHOLE);
for (const row of document.querySelectorAll("[data-branch]")) {
  const branch = Number(row.dataset.branch);
  onHover(row, () => branchDetails(branch));
  row.onclick = () => focusOn(branch);
}
addEventListener("resize", drawMaps);
drawMaps();
