"use strict";
// What every page draws with. Names come from users, so text enters a page through textContent alone.
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash", "longdashdot", "solid"];
const BORDERS = { solid: "solid", dot: "dotted" };

const control = (id) => document.getElementById(id);
const stylesOf = (solvers, colours) => new Map(solvers.map((solver, i) =>
  [solver, { color: colours[i % colours.length], dash: DASHES[i % DASHES.length], width: 2 }]));

function add(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

// Plotly reads tags in its labels.
const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const CHARACTER_WIDTH = 9;
const AXIS_WIDTH = 90;

// Plotly cuts off a title that is wider than the plot.
function withWrappedTitle(axis, width) {
  if (!axis.title?.text) return axis;
  const most = Math.max(12, Math.floor((width - AXIS_WIDTH) / CHARACTER_WIDTH));
  const lines = axis.title.text.match(new RegExp(`\\S.{0,${most - 1}}(?=\\s|$)|\\S+`, "g"));
  return { ...axis, title: { ...axis.title, text: lines.join("<br>") } };
}

function draw(id, traces, xaxis, yaxis, extra = {}) {
  const axis = { automargin: true, zeroline: false, showline: true, gridcolor: "#e8e8e8" };
  const layout = {
    xaxis: { ...axis, ...withWrappedTitle(xaxis, control(id).clientWidth) }, yaxis: { ...axis, ...yaxis }, font: { size: 13 }, showlegend: false,
    hovermode: "closest", margin: { l: 10, r: 10, t: 28, b: 10 },
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", ...extra,
  };
  Plotly.react(id, traces, layout, { responsive: true, displaylogo: false, modeBarButtons: [["resetScale2d", "toImage"]] });
}

// The boxes are the legend too. Unlike Plotly's own, they wrap on a phone and never cover the plot.
function addSolverBoxes(fieldset, styles, onChange) {
  for (const [solver, { color, dash }] of styles) {
    const label = fieldset.appendChild(document.createElement("label"));
    const box = Object.assign(document.createElement("input"), { type: "checkbox", value: solver });
    const sample = document.createElement("i");
    sample.style.borderTop = `3px ${BORDERS[dash] ?? "dashed"} ${color}`;
    label.append(box, sample, solver);
    box.onchange = () => onChange(box);
  }
}
