// The voltage profiles, and the bound and the best answer over time.

function ticks([low, high], leastStep = 0) {
  const rough = Math.max((high - low) / 7, leastStep), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const digits = Math.max(-Math.floor(Math.log10(step)), 0);
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  const found = [];
  for (let k = Math.ceil(low / step) || 0; k * step <= high; k++) {
    found.push([k * step, (k * step).toLocaleString("en", format)]);
  }
  return found;
}

function padded([low, high]) {
  const pad = 0.06 * (high - low) || 0.01 * Math.abs(high) || 1;
  return [low - pad, high + pad];
}

// Draws the axes, and returns the map from values to points.
function drawAxes(svg, x, y) {
  const [left, right, top, bottom] = [56, svg.clientWidth - 12, 24, svg.clientHeight - 38];
  const share = (value, [low, high]) => (value - low) / (high - low);
  const place = (a, b) => [
    left + share(a, x.range) * (right - left),
    bottom - share(b, y.range) * (bottom - top),
  ];
  svg.replaceChildren();
  for (const [value, text] of ticks(y.range)) {
    const level = place(0, value)[1];
    addPath(svg, [line([[left, level], [right, level]])], 1, { class: "grid" });
    add(svg, "text", { x: left - 8, y: level + 4, class: "tick" }, text);
  }
  for (const [value, text] of x.ticks ?? ticks(x.range, x.leastStep)) {
    add(svg, "text", { x: place(value, 0)[0], y: bottom + 16 }, text);
  }
  add(svg, "text", { x: (left + right) / 2, y: bottom + 34 }, x.label);
  add(svg, "text", { x: left - 8, y: 14, class: "tick" }, y.label);
  return place;
}

function drawNothing(svg, reason) {
  svg.replaceChildren();
  add(svg, "text", { x: "50%", y: "50%" }, reason);
}

// One scale for both states. It takes in the limits, unless they are too far off to matter.
function profileAxes() {
  const all = Object.values(states);
  const voltages = extent(all.flatMap((state) => [...state.vLow, ...state.vHigh]));
  const limits = [...new Set([...nodes.vMin, ...nodes.vMax])];
  const near = limits.filter((limit) => voltages[0] - 0.16 < limit && limit < voltages[1] + 0.16);
  const depth = Math.max(extent(all.flatMap((state) => state.depth))[1], 1);
  return [
    { range: [0, depth], label: "branches from the source", leastStep: 1 },
    { range: padded(extent([...voltages, ...near])), label: "pu" },
  ];
}

function drawProfile(svg, state, [x, y]) {
  const live = allNodes.filter((node) => state.vLow[node] !== null);
  if (!live.length) return drawNothing(svg, "This state has no power flow.");
  const place = drawAxes(svg, x, y);
  const weight = Math.min(Math.max(18 / Math.sqrt(live.length), 0.6), 1.8);

  // A limit spans the depths of the nodes that have it.
  const depths = new Map(), deepest = extent(state.depth)[1];
  for (const node of live) {
    for (const limit of [nodes.vMin[node], nodes.vMax[node]]) {
      depths.set(limit, extent([...(depths.get(limit) ?? []), state.depth[node]]));
    }
  }
  const limits = [...depths]
    .filter(([limit]) => y.range[0] <= limit && limit <= y.range[1])
    .map(([limit, [from, to]]) => [limit, Math.max(from - 0.3, 0), to < deepest ? to + 0.3 : x.range[1]])
    .map(([limit, from, to]) => line([place(from, limit), place(to, limit)]));
  addPath(svg, limits, 1.2, { class: "limit" });

  const closed = allBranches.filter(
    (branch) => state.closed[branch] && endsOf(branch).every((node) => state.vLow[node] !== null),
  );
  const at = (voltage) => (node) => place(state.depth[node], voltage[node]);
  for (const [voltage, opacity] of [[state.vHigh, 0.3], [state.vLow, 1]]) {
    const asLine = (branch) => line(endsOf(branch).map(at(voltage)));
    addColoured(svg, closed, (branch) => branchColour(state, branch), asLine, weight, { opacity });
  }
  const lowest = at(state.vLow);
  if (weight > 0.6) {
    const asDot = (node) => dot(lowest(node));
    addColoured(svg, live, (node) => nodeColour(state, node), asDot, 2.6 * weight);
  }
  onHover(svg, (point) => {
    const node = nearest(live, (other) => apart(point, lowest(other)), 14);
    return node !== undefined && nodeDetails(node);
  });
}

function drawProgress(svg) {
  const { t, best, bound } = progress;
  const [low, high] = extent([...best, ...bound]);
  if (low > high) return drawNothing(svg, "The search recorded no answer and no bound.");
  // An early bound near zero would flatten everything that follows it.
  const last = bound.at(-1) ?? low;
  const floor = Math.max(low, last - Math.max(high - last, 0.1 * Math.abs(last)));
  const x = { range: [0, 1.02 * t.at(-1) || 1], label: "seconds" };
  const place = drawAxes(svg, x, { range: padded([floor, high]), label: "kW" });
  for (const [name, values] of Object.entries({ bound, best })) {
    const known = [...t.keys()].filter((event) => values[event] !== null && values[event] >= floor);
    const stairs = known.flatMap((event) =>
      [t[event], t[event + 1] ?? t[event]].map((time) => place(time, values[event])),
    );
    if (!stairs.length) continue;
    addPath(svg, [line(stairs)], 2, { class: name });
    addPath(svg, [dot(stairs.at(-1))], 7, { class: name });
  }
  onHover(svg, ([across]) => {
    const event = Math.max(t.findLastIndex((time) => place(time, 0)[0] <= across), 0);
    const rows = [["Best answer, kW", fixed(best[event], 2)], ["Bound, kW", fixed(bound[event], 2)]];
    return { title: `After ${t[event].toFixed(2)} s`, rows };
  });
}

function drawCharts() {
  const axes = profileAxes();
  for (const [name, state] of Object.entries(states)) {
    drawProfile(document.getElementById(`profile-${name}`), state, axes);
  }
  drawProgress(document.getElementById("progress"));
}

addEventListener("resize", drawCharts);
drawCharts();
