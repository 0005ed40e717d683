"use strict";
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash", "longdashdot", "solid"];
const BORDERS = { solid: "solid", dot: "dotted" };
const MOST_MARKERS = 60;
const styles = new Map(data.solvers.map(([solver], i) =>
  [solver, { color: data.colours[i % data.colours.length], dash: DASHES[i % DASHES.length], width: 2 }]));

// Plotly reads tags in its labels.
const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function draw(id, traces, xaxis, yaxis, extra = {}) {
  const axis = { automargin: true, zeroline: false, showline: true, gridcolor: "#e8e8e8" };
  const layout = {
    xaxis: { ...axis, ...xaxis }, yaxis: { ...axis, ...yaxis }, font: { size: 13 }, showlegend: false,
    hovermode: "closest", margin: { l: 10, r: 10, t: 28, b: 10 },
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", ...extra,
  };
  Plotly.react(id, traces, layout, { responsive: true, displaylogo: false, modeBarButtons: [["resetScale2d", "toImage"]] });
}

function spent(run, metric) {
  const of = (key) => run[column(key)] ?? NaN;
  return metric === "evaluations" ? of("value_evaluations") + data.weight * of("derivative_evaluations") : of(metric);
}

const cost = (run, metric) => (run[column("solved")] ? Math.max(spent(run, metric), data.leastCost[metric]) : NaN);

function profile() {
  const [metric, isRatio, name] = [state.metric, state.kind === "ratio", data.names[state.metric]];
  const leftOut = new Set(data.shared[currentView().view.leftOut].map(String));
  const uncounted = level().uncounted[metric].filter((solver) => chosen.has(solver));
  const counted = [...styles.keys()].filter((solver) => chosen.has(solver) && !uncounted.includes(solver));
  // As in the table, a solver whose work this count leaves out cannot beat one that has no such work.
  const flattered = counted.filter((solver) => level().flattered[metric].includes(solver));
  const unfair = isRatio && flattered.length < counted.length ? flattered : [];
  control("uncounted").textContent = [
    uncounted.length && `Left out, since they do not report ${name}: ${uncounted.join(", ")}.`,
    unfair.length && `Left out, since this count omits part of their work: ${unfair.join(", ")}.`,
  ].filter(Boolean).join(" ");
  const drawn = counted.filter((solver) => !unfair.includes(solver));
  const least = new Map();
  const solved = new Map(drawn.map((solver) => [solver, []]));
  for (const run of level().runs) {
    const [problem, solver, start] = ["problem", "solver", "start"].map((key) => run[column(key)]);
    const key = String([problem, start]);
    if (leftOut.has(key)) continue;
    const value = solved.has(solver) ? cost(run, metric) : NaN;
    least.set(key, Math.min(least.get(key) ?? Infinity, value || Infinity));
    const unit = metric === "simulations" ? run[column("n")] + 1 : 1;
    if (value) solved.get(solver).push({ key, value, unit, label: start ? `${problem}, start ${start}` : problem });
  }
  let [begin, end] = isRatio ? [1, 2] : [Infinity, 0];
  for (const steps of solved.values()) {
    for (const step of steps) {
      step.x = step.value / (isRatio ? least.get(step.key) : step.unit);
      [begin, end] = [Math.min(begin, step.x), Math.max(end, step.x)];
    }
    steps.sort((a, b) => a.x - b.x);
  }
  if (!end) [begin, end] = [1, 2];
  const traces = [...solved].map(([solver, steps]) => ({
    name: escaped(solver), mode: "lines", line: { ...styles.get(solver), shape: "hv" },
    x: [begin, ...steps.map((step) => step.x), 1.3 * end],
    y: [0, ...steps.map((_, i) => (i + 1) / least.size), steps.length / least.size],
    text: ["", ...steps.map((step) => `${escaped(step.label)}: ${shown(step.value)} ${name}`), "in all"],
    hovertemplate: "%{fullData.name}<br>%{text}<br>%{y:.0%} solved within %{x:.3g}<extra></extra>",
  }));
  draw("profile", traces,
    { type: "log", range: [Math.log10(begin) - 0.01, Math.log10(1.3 * end)], tickformat: "~g", dtick: end / begin < 300 ? "D2" : 1,
      title: { text: isRatio ? `Ratio of ${name} to the best` : `Budget of ${metric === "simulations" ? "simplex gradients, of n + 1 simulations each" : name}` } },
    { range: [0, 1.02], tickformat: ".0%", title: { text: "Problems solved" } });
}

// The boxes are the legend too. Unlike Plotly's own, they wrap on a phone and never cover the plot.
function addSolverBoxes(fieldset) {
  for (const [solver, { color, dash }] of styles) {
    const label = fieldset.appendChild(document.createElement("label"));
    const box = Object.assign(document.createElement("input"), { type: "checkbox", value: solver });
    const sample = document.createElement("i");
    sample.style.borderTop = `3px ${BORDERS[dash] ?? "dashed"} ${color}`;
    label.append(box, sample, solver);
    box.onchange = () => {
      chosen[box.checked ? "add" : "delete"](solver);
      update(box);
    };
  }
}

document.querySelectorAll(".solvers").forEach(addSolverBoxes);
