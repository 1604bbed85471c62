// Runs inside a report: hovers and zooms as a reader would, and tells the framing page what it saw.

const errors = [];
addEventListener("error", (event) => errors.push(event.message));
addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));

addEventListener("load", () => {
  const map = document.getElementById("map-before"), box = map.getBoundingClientRect();
  const hover = ([x, y]) => {
    map.dispatchEvent(new PointerEvent("pointermove", { clientX: box.x + x, clientY: box.y + y }));
    return tip.hidden ? "" : tip.textContent;
  };
  const marks = [...map.querySelectorAll(".close, .open")].map((path) => path.getAttribute("d"));
  const findings = {
    kind: window.name,
    errors,
    requests: performance.getEntriesByType("resource").length,
    hasNaN: [...document.querySelectorAll("svg")].some((svg) => /NaN|Infinity/.test(svg.innerHTML)),
    maps: document.querySelectorAll(".map:has(path)").length,
    curves: document.querySelectorAll("[id^=year-] .after").length,
    marks: marks.join("").split("Z").length - 1,
    nodeTip: hover(scene.points[0]),
    branchTip: hover(scene.routes[6][1]),
  };
  const span = () => apart(scene.points[0], scene.points[2]), before = span();
  document.getElementById("zoom-in").click();
  drawMaps();
  parent.postMessage(JSON.stringify({ ...findings, zoom: span() / before }), "*");
});
