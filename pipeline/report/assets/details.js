// The details shown on hover. Users' text only ever goes into `textContent`.

const tip = document.getElementById("tip");
const fixed = (value, decimals, scale = 1) =>
  value === null ? "–" : (value * scale).toFixed(decimals);
const byState = (label, cell) => [label, ...Object.values(states).map(cell)];
const stateNames = ["", ...Object.keys(states)];

function nodeDetails(node) {
  const voltage = ({ vLow, vHigh }) =>
    [...new Set([fixed(vLow[node], 4), fixed(vHigh[node], 4)])].join(" to ");
  const feeder = (state) =>
    ({ [TRUNK]: "trunk", [DEAD]: "no supply" })[state.feeder[node]] ??
    `via ${branches.id[state.feeder[node]]}`;
  return {
    title: `${nodes.isSource[node] ? "Source" : "Node"} ${nodes.id[node]}`,
    note: `${nodes.kv[node]} kV · net load ${nodes.kw[node]} kW · ` +
      `limits ${nodes.vMin[node]} to ${nodes.vMax[node]} pu`,
    rows: [stateNames, byState("Voltage, pu", voltage), ...phaseRows(node), byState("Feeder", feeder)],
  };
}

// A balanced network has no such rows.
function phaseRows(node) {
  const voltage = (phase) => (state) => fixed(state.vPhase?.[phase][node] ?? null, 4);
  return [
    ...[0, 1, 2].map((phase) => byState(`Phase ${phase + 1}, pu`, voltage(phase))),
    byState("Unbalance, %", (state) => fixed(state.unbalance?.[node] ?? null, 2, 100)),
  ].filter((row) => row.slice(1).some((cell) => cell !== "–"));
}

function branchDetails(branch) {
  const rows = [
    stateNames,
    byState("State", (state) => (state.closed[branch] ? "closed" : "open")),
    byState("Current, A", (state) => fixed(state.amps[branch], 1)),
    byState("Loading, %", (state) => fixed(state.loading[branch], 1, 100)),
    byState("Loss, kW", (state) => fixed(state.lossKw[branch], 3)),
  ];
  const [from, to] = endsOf(branch).map((node) => nodes.id[node]);
  return {
    title: `Branch ${branches.id[branch]}`,
    note: `from ${from} to ${to}${branches.isOut[branch] ? " · out of service" : ""}` +
      (branches.isKept[branch] ? " · kept as it is" : ""),
    rows: rows.filter((row) => row.slice(1).some((cell) => cell !== "–")),
  };
}

function showTip(event, { title, note, rows }) {
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const table = element("table");
  for (const row of rows) table.insertRow().append(...row.map((cell) => element("td", cell)));
  tip.replaceChildren(element("b", title), element("p", note), table);
  tip.hidden = false;
  const beside = (at, size, room) => Math.max(at + size + 20 < room ? at + 14 : at - size - 14, 0);
  tip.style.left = `${beside(event.clientX, tip.offsetWidth, innerWidth)}px`;
  tip.style.top = `${beside(event.clientY, tip.offsetHeight, innerHeight)}px`;
}

// `detailsAt` maps a point in the element to details, or to nothing.
function onHover(element, detailsAt) {
  element.onpointermove = (event) => {
    const details = !event.buttons && detailsAt(pointer(element, event));
    if (details) showTip(event, details);
    else tip.hidden = true;
  };
  element.onpointerleave = () => (tip.hidden = true);
}
