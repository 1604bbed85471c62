// The loss and the extreme voltages over time. Drag to zoom, and double-click to see it all.

const HOUR = 3600e3;
const wholeTime = () => [year.start[0], year.start.at(-1) + year.hours.at(-1)];
let shownTime = null;

// Months, days or hours, whichever gives a few.
function dateTicks([low, high], most) {
  const iso = (hours) => new Date(hours * HOUR).toISOString();
  const step = [1, 3, 6, 12, 24, 48, 168, 336].find((hours) => (high - low) / hours <= most);
  const found = [];
  if (step) {
    for (let at = Math.ceil(low / step) * step; at < high; at += step) {
      found.push([at, at % 24 ? iso(at).slice(11, 16) : iso(at).slice(0, 10)]);
    }
    return found;
  }
  const months = Math.ceil((high - low) / 732 / most), first = new Date(low * HOUR).getUTCFullYear();
  for (let month = 0, at; (at = Date.UTC(first, month) / HOUR) < high; month += months) {
    if (at >= low) found.push([at, iso(at).slice(0, 7)]);
  }
  return found;
}

// The points in view, in runs of a few pixels each. Long runs hold whole days.
function timeBins([low, high], width) {
  const least = (3 * (high - low)) / width;
  const size = least > 4 ? 24 * Math.max(Math.round(least / 24), 1) : least;
  const bins = new Map();
  year.start.forEach((start, point) => {
    if (start < low || start > high) return;
    const key = Math.floor(start / size);
    (bins.get(key) ?? bins.set(key, []).get(key)).push(point);
  });
  return [...bins.values()];
}

const lowestOf = (key) => (series, bin) => extent(bin.map((point) => series[key][point]))[0];
const highestOf = (key) => (series, bin) => extent(bin.map((point) => series[key][point]))[1];
const hoursOf = (bin) => bin.reduce((sum, point) => sum + year.hours[point], 0);
const meanLoss = (series, bin) =>
  bin.reduce((sum, point) => sum + series.loss[point] * year.hours[point], 0) / hoursOf(bin);

function binDetails(bin) {
  const row = (label, figure, decimals, scale) => [
    label,
    ...Object.values(year.states)
      .map((series) => figure(series, bin))
      .map((value) => fixed(Number.isFinite(value) ? value : null, decimals, scale)),
  ];
  const rows = [
    ["", ...Object.keys(year.states)],
    row("Mean loss, kW", meanLoss, 2),
    row("Highest loss, kW", highestOf("lossHigh"), 2),
    row("Lowest voltage, pu", lowestOf("vLow"), 4),
    row("Highest voltage, pu", highestOf("vHigh"), 4),
    row("Highest loading, %", highestOf("loading"), 1, 100),
  ];
  return {
    title: `From ${year.label[bin[0]]}`,
    note: `for ${+hoursOf(bin).toFixed(2)} h`,
    rows: rows.filter((cells) => cells.slice(1).some((cell) => cell !== "–")),
  };
}

// `curves` are pairs of a figure and its opacity. `marks` are the limits, drawn where they are near.
function drawOverTime(svg, label, curves, marks) {
  const range = shownTime ?? wholeTime(), bins = timeBins(range, svg.clientWidth || 1);
  const lines = Object.entries(year.states).flatMap(([name, series]) =>
    curves.map(([figure, opacity]) => [name, opacity, bins.map((bin) => figure(series, bin))]),
  );
  if (!lines.length) return drawNothing(svg, "No state has a power flow.");
  const [low, high] = extent(lines.flatMap(([, , values]) => values));
  const near = marks.filter((mark) => low - (high - low) < mark && mark < high + (high - low));
  const x = year.isDated
    ? { range, ticks: dateTicks(range, Math.max(svg.clientWidth / 95, 2)) }
    : { range, label: "hours" };
  const place = drawAxes(svg, x, { range: padded(extent([low, high, ...near])), label });
  const limits = near.map((mark) => line(range.map((time) => place(time, mark))));
  addPath(svg, limits, 1.2, { class: "limit" });

  // A line breaks where hours are missing.
  const starts = bins.map((bin) => year.start[bin[0]]);
  const follows = (at) => at && starts[at] - starts[at - 1] <= 2 * hoursOf(bins[at - 1]) + 1;
  for (const [name, opacity, values] of lines) {
    const points = values.map((value, at) => place(starts[at], value));
    const shapes = points.map((point, at) => (follows(at) ? "L" + line([point]).slice(1) : dot(point)));
    addPath(svg, shapes, 1.4, { class: name, opacity });
  }

  const nearestBin = ([across]) =>
    nearest(bins.keys(), (at) => Math.abs(place(starts[at], 0)[0] - across), Infinity);
  onHover(svg, (point) => binDetails(bins[nearestBin(point)]));
  let pressed;
  svg.onpointerdown = (event) => (pressed = nearestBin(pointer(svg, event)));
  svg.onpointerup = (event) => {
    const [from, to] = extent([pressed ?? null, nearestBin(pointer(svg, event))]);
    if (to - from < 2) return;
    shownTime = [starts[from], starts[to]];
    drawYear();
  };
  svg.ondblclick = () => {
    shownTime = null;
    drawYear();
  };
}

function drawYear() {
  const chart = (name) => document.getElementById(`year-${name}`);
  const limits = [nodes.vMin, nodes.vMax].map((own) => own.toSorted((a, b) => a - b)[own.length >> 1]);
  drawOverTime(chart("loss"), "kW", [[highestOf("lossHigh"), 0.35], [meanLoss, 1]], []);
  drawOverTime(chart("voltage"), "pu", [[highestOf("vHigh"), 1], [lowestOf("vLow"), 1]], limits);
}

if (year) {
  addEventListener("resize", drawYear);
  drawYear();
}
