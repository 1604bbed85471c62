// The page's data, and what every drawing shares. Points are [x, y] in pixels.

const { nodes, branches, states, history: progress, year } =
  JSON.parse(document.getElementById("data").textContent);
const allNodes = [...nodes.id.keys()];
const allBranches = [...branches.id.keys()];

const TRUNK = -1, DEAD = -2;
const PALETTE = [
  "#2f7ed8", "#ee8a1f", "#22a07a", "#9a5fd0", "#d9569b", "#19aec4",
  "#a9a21c", "#96613d", "#4652b8", "#6fb53a", "#e0694f",
];
const colours = new Map([[TRUNK, "#4a5663"], [DEAD, "#cfd5dc"]]);
for (const state of Object.values(states)) {
  for (const feeder of state.feeder) {
    if (!colours.has(feeder)) colours.set(feeder, PALETTE[(colours.size - 2) % PALETTE.length]);
  }
}

const endsOf = (branch) => [branches.from[branch], branches.to[branch]];
const nodeColour = (state, node) => colours.get(state.feeder[node]);
const branchColour = (state, branch) =>
  colours.get(Math.max(...endsOf(branch).map((node) => state.feeder[node])));

function extent(values) {
  const known = values.filter((value) => value !== null);
  return [
    known.reduce((a, b) => Math.min(a, b), Infinity),
    known.reduce((a, b) => Math.max(a, b), -Infinity),
  ];
}

function add(svg, tag, attributes, text = "") {
  const element = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return svg.appendChild(element);
}

const line = (points) => "M" + points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L");
const dot = (point) => line([point]) + "h0";

// Many shapes in one path keep a drawing of 10,000 nodes quick.
function addPath(svg, shapes, width, attributes) {
  return add(svg, "path", { d: shapes.join(""), "stroke-width": width, ...attributes });
}

function addColoured(svg, items, colourOf, shapeOf, width, attributes = {}) {
  const groups = new Map([...colours.values()].map((colour) => [colour, []]));
  for (const item of items) groups.get(colourOf(item)).push(shapeOf(item));
  for (const [stroke, shapes] of groups) {
    if (shapes.length) addPath(svg, shapes, width, { stroke, ...attributes });
  }
}

// The item whose distance is least, if that is within reach.
function nearest(items, distanceOf, reach) {
  let found;
  for (const item of items) {
    const distance = distanceOf(item);
    if (distance < reach) [found, reach] = [item, distance];
  }
  return found;
}

const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

function pointer(svg, event) {
  const box = svg.getBoundingClientRect();
  return [event.clientX - box.left - svg.clientLeft, event.clientY - box.top - svg.clientTop];
}
