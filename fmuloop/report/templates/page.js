// Draws the panels in #data with Plotly, zooms those on one axis together, and shows the plan that the slider picks.
const { panels, plans, planColour } = JSON.parse(document.getElementById("data").textContent);
const plots = [...document.querySelectorAll(".plot")];
const slider = document.getElementById("plan");

// Plotly reads tags in its labels, and a user's name must stay text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function traces(curve, showlegend) {
  const name = plain(curve.label);
  const base = { x: curve.x, y: curve.y, name, legendgroup: name, showlegend, mode: "lines" };
  if (curve.style === "band") {
    const edge = { ...base, line: { width: 0 }, hoverinfo: "skip" };
    return [{ ...edge, showlegend: false }, { ...edge, y: curve.upper, fill: "tonexty", fillcolor: curve.colour + "33" }];
  }
  if (curve.style === "dots") {
    const marker = { color: curve.colour, size: curve.x.length > 200 ? 3 : curve.notes.length ? 8 : 5 };
    return [{ ...base, mode: "markers", marker, hovertext: curve.notes.map(plain) }];
  }
  const dashed = curve.style === "dashes";
  const shape = curve.style === "steps" ? "hv" : "linear";
  return [{ ...base, line: { color: curve.colour, width: dashed ? 1.2 : 1.8, dash: dashed ? "5px,4px" : "solid", shape } }];
}

// The span of the data along each axis. A plan that reaches past the end of the run must not stretch it.
const extents = new Map();
for (const panel of panels) {
  for (const x of panel.curves.flatMap((curve) => curve.x)) {
    const [low, high] = extents.get(panel.axis) ?? [x, x];
    extents.set(panel.axis, [Math.min(low, x), Math.max(high, x)]);
  }
}

const planned = (panel) => plans.length > 0 && plans.some(([, curves]) => Object.hasOwn(curves, panel.name));
const scattered = (panel) => panel.curves.some((curve) => curve.notes.length > 0);

function draw(panel, plot) {
  const labels = panel.curves.map((curve) => curve.label);
  const data = panel.curves.flatMap((curve, i) => traces(curve, labels.indexOf(curve.label) === i));
  if (planned(panel)) {
    const [x, y] = plans[0][1][panel.name] ?? [[], []];
    data.push({ x, y, name: "plan", mode: "lines", line: { color: planColour, width: 1.8, dash: "2px,2px" } });
  }
  const axis = { gridcolor: "#eceff2", zeroline: false, automargin: true, exponentformat: "e", minexponent: 5, minorloglabels: "complete" };
  const range = scattered(panel) || !extents.has(panel.axis) ? undefined : [...extents.get(panel.axis)];
  const layout = {
    margin: { l: 55, r: 10, t: 26, b: 36 },
    font: { family: "system-ui, sans-serif", size: 11 },
    xaxis: { ...axis, title: { text: plain(panel.axis), standoff: 4 }, range },
    yaxis: { ...axis, type: panel.log ? "log" : "linear", range: panel.span ?? undefined },
    showlegend: data.length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: scattered(panel) ? "closest" : "x",
  };
  const buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  return Plotly.newPlot(plot, data, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons, doubleClick: "reset" });
}

function follow(leader) {
  const range = plots[leader].layout.xaxis.range;
  plots.forEach((plot, i) => {
    const same = plot.layout.xaxis.range.every((end, k) => end === range[k]);
    if (panels[i].axis === panels[leader].axis && !same) Plotly.update(plot, {}, { "xaxis.range": [...range] });
  });
}

function showPlan() {
  const [time, curves] = plans[slider.value];
  document.getElementById("plan-time").textContent = `t = ${time} s`;
  panels.forEach((panel, i) => {
    if (!planned(panel)) return;
    const [x, y] = curves[panel.name] ?? [[], []];
    Plotly.restyle(plots[i], { x: [x], y: [y] }, [plots[i].data.length - 1]);
  });
}

Promise.all(panels.map((panel, i) => draw(panel, plots[i]))).then(() => {
  plots.forEach((plot, i) => plot.on("plotly_relayout", () => follow(i)));
  if (slider) {
    slider.addEventListener("input", showPlan);
    showPlan();
  }
  document.body.dataset.ready = "true";
});
