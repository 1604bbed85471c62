// The voltages of an unbalanced feeder by phase, and its unbalance.

// Each series has a class and a value for each node, and is drawn along the closed branches.
function drawAlong(svg, state, [x, y], series) {
  const known = (values) => allNodes.filter((node) => values[node] !== null);
  const count = Math.max(0, ...series.map(([, values]) => known(values).length));
  if (!count) return drawNothing(svg, "This state has no such values.");
  const place = drawAxes(svg, x, y), weight = Math.min(Math.max(16 / Math.sqrt(count), 0.6), 1.6);
  const points = [];
  for (const [name, values] of series) {
    const at = (node) => place(state.depth[node], values[node]);
    const closed = allBranches.filter(
      (branch) => state.closed[branch] && endsOf(branch).every((node) => values[node] !== null),
    );
    addPath(svg, closed.map((branch) => line(endsOf(branch).map(at))), weight, { class: name });
    addPath(svg, known(values).map((node) => dot(at(node))), 2.4 * weight, { class: name });
    for (const node of known(values)) points.push([node, at(node)]);
  }
  onHover(svg, (point) => {
    const found = nearest(points, ([, other]) => apart(point, other), 14);
    return found !== undefined && nodeDetails(found[0]);
  });
}

function drawPhases() {
  const [x] = profileAxes(), all = Object.values(states);
  const percent = (state) => (state.unbalance ?? []).map((share) => share && 100 * share);
  const voltages = { range: padded(extent(all.flatMap((state) => state.vPhase?.flat() ?? []))), label: "pu" };
  const unbalance = { range: [0, 1.1 * Math.max(extent(all.flatMap(percent))[1], 0.01)], label: "%" };
  for (const [name, state] of Object.entries(states)) {
    const phases = (state.vPhase ?? []).map((values, phase) => [`phase-${phase + 1}`, values]);
    drawAlong(document.getElementById(`phases-${name}`), state, [x, voltages], phases);
    const series = state.unbalance ? [[name, percent(state)]] : [];
    drawAlong(document.getElementById(`unbalance-${name}`), state, [x, unbalance], series);
  }
}

if (document.getElementById("phases-before")) {
  addEventListener("resize", drawPhases);
  drawPhases();
}
