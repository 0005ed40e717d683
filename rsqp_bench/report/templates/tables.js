"use strict";
// Names come from users, so text enters the page through textContent alone.
const data = JSON.parse(document.getElementById("data").textContent);
const PAGE_ROWS = 25;
const column = (name) => data.columns.indexOf(name);

function shown(value) {
  if (value === null) return "-";
  if (Array.isArray(value)) return value.join(", ");
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value !== "number") return value;
  if (Number.isInteger(value) && Math.abs(value) < 1e9) return String(value);
  const isPlain = Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6;
  return isPlain ? String(Number(value.toPrecision(5))) : value.toExponential(2);
}

function addCell(row, tag, value) {
  const cell = row.appendChild(document.createElement(tag));
  cell.textContent = shown(value);
  if (typeof value === "number") cell.className = "right";
  return cell;
}

function fill(table, rows) {
  table.tBodies[0].replaceChildren();
  for (const values of rows) {
    const row = table.tBodies[0].insertRow();
    values.forEach((value) => addCell(row, "td", value));
  }
}

// Only one page of rows is ever in the document, which keeps 100,000 runs quick.
function runTable(view, runs) {
  const table = view.querySelector("table");
  const filter = view.querySelector("input");
  const [previous, next] = view.querySelectorAll("button");
  const searched = ["problem", "solver", "status", "caveats", "message"].map(column);
  let page = 0;

  function draw(toPage) {
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const kept = runs.filter((run) =>
      words.every((word) => searched.some((i) => String(run[i]).toLowerCase().includes(word))));
    const pages = Math.max(1, Math.ceil(kept.length / PAGE_ROWS));
    page = toPage;
    previous.disabled = page === 0;
    next.disabled = page === pages - 1;
    view.querySelector("output").textContent = `${kept.length} runs, page ${page + 1} of ${pages}`;
    fill(table, kept.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS));
  }

  function sortBy(header, i) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    runs.sort((a, b) => (a[i] === null) - (b[i] === null) || sign * ((a[i] > b[i]) - (a[i] < b[i])));
    draw(0);
  }

  data.columns.forEach((name, i) => {
    const header = addCell(table.tHead.rows[0], "th", name.replace("_", " "));
    header.tabIndex = 0;
    header.onclick = () => sortBy(header, i);
    header.onkeydown = (event) => { if (event.key === "Enter") sortBy(header, i); };
  });
  filter.oninput = () => draw(0);
  previous.onclick = () => draw(page - 1);
  next.onclick = () => draw(page + 1);
  draw(0);
}

function plot(histories) {
  const svg = document.getElementById("plot");
  svg.replaceChildren();
  function add(tag, attributes, text = "") {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
  }
  const values = histories.flatMap(([, history]) => history);
  const top = Math.ceil(values.reduce((a, b) => Math.max(a, b), 0));
  const bottom = Math.floor(values.reduce((a, b) => Math.min(a, b), -1));
  const longest = Math.max(2, ...histories.map(([, history]) => history.length));
  const x = (k) => 55 + (440 * Math.log(k)) / Math.log(longest);
  const y = (value) => 25 + (265 * (top - value)) / (top - bottom);

  for (let value = top; value >= bottom; value -= Math.ceil((top - bottom) / 8)) {
    add("line", { x1: x(1), x2: x(longest), y1: y(value), y2: y(value), stroke: "#e4e4e4" });
    add("text", { x: 48, y: y(value) + 4, "text-anchor": "end" }, `1e${value}`);
  }
  for (let k = 1; k <= longest; k *= 2) add("text", { x: x(k), y: 305, "text-anchor": "middle" }, k);
  add("text", { x: 275, y: 322, "text-anchor": "middle" }, "Iteration");
  add("text", { x: 55, y: 14 }, "max(infeasibility, stationarity)");
  histories.forEach(([solver, history], i) => {
    const style = {
      fill: "none",
      stroke: data.colours[i % data.colours.length],
      "stroke-width": 1.6,
      "stroke-dasharray": ["none", "7 3", "2 2", "8 2 2 2", "4 2"][i % 5],
    };
    add("polyline", { ...style, points: history.map((value, k) => `${x(k + 1)},${y(value)}`).join(" ") });
    add("circle", { cx: x(history.length), cy: y(history.at(-1)), r: 2.5, fill: style.stroke });
    add("line", { ...style, x1: 510, x2: 540, y1: 30 + 18 * i, y2: 30 + 18 * i });
    add("text", { x: 545, y: 34 + 18 * i }, solver.length > 30 ? `…${solver.slice(-29)}` : solver);
  });
}

function convergence() {
  const choice = document.getElementById("problem");
  const table = document.getElementById("diagnostics");
  const shares = { R1: "R1", R2: "R2", R3: "R3", skipped_updates: "skipped updates", unit_steps: "unit steps",
    probes: "probes", undamped: "ζ = 1" };
  const ratios = (list) => list.map((ratio) => (ratio === null ? "-" : ratio.toPrecision(2))).join("  ");
  for (const name of ["solver", "1-step ratios", "2-step ratios", ...Object.values(shares)]) {
    addCell(table.tHead.rows[0], "th", name);
  }
  for (const [problem] of data.problems) choice.add(new Option(problem));
  choice.onchange = () => {
    const [problem, histories] = data.problems[choice.selectedIndex];
    plot(histories);
    fill(table, data.rates.filter(([name, , rates]) => name === problem && rates).map(([, solver, rates]) =>
      [solver, ratios(rates.one_step), ratios(rates.two_step), ...Object.keys(shares).map((key) => rates[key])]));
  };
  if (data.problems.length) choice.onchange();
}

runTable(document.getElementById("runs-view"), data.runs);
runTable(document.getElementById("failures-view"), data.runs.filter((run) => !run[column("solved")]));
convergence();
