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
  if (typeof value === "number" || value === null) cell.className = "right";
  else if (cell.textContent.length > 30) cell.className = "long";
  return cell;
}

const heading = (name) => name.replace("_evaluations", "s").replace("factorizations", "factors");

function explanation(run) {
  const [message, reason, caveats] = ["message", "reason", "caveats"].map((key) => run[column(key)]);
  return [run[column("solved")] ? "" : message, reason, ...(caveats ?? [])].filter(Boolean).join("; ");
}

function fill(table, rows) {
  table.tBodies[0].replaceChildren();
  for (const values of rows) {
    const row = table.tBodies[0].insertRow();
    values.forEach((value) => addCell(row, "td", value));
  }
}

// Only one page of rows is ever in the document, which keeps 100,000 runs quick.
function runTable(view, runs, names) {
  const table = view.querySelector("table");
  const filter = view.querySelector("input");
  const [previous, next] = view.querySelectorAll("button");
  const searched = ["problem", "solver", "status", "caveats", "message", "reason"].map(column);
  const places = names.map(column);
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
    const listed = kept.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS);
    fill(table, listed.map((run) => places.map((i) => (i === column("message") ? explanation(run) : run[i]))));
    listed.forEach((run, i) =>
      Object.assign(table.tBodies[0].rows[i].dataset, { problem: run[column("problem")], start: run[column("start")] }));
  }

  function sortBy(header, i) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    runs.sort((a, b) => (a[i] === null) - (b[i] === null) || sign * ((a[i] > b[i]) - (a[i] < b[i])));
    draw(0);
  }

  places.forEach((i) => {
    const header = addCell(table.tHead.rows[0], "th", heading(data.columns[i]));
    if (data.runs.some((run) => typeof run[i] === "number")) header.className = "right";
    header.tabIndex = 0;
    header.onclick = () => sortBy(header, i);
    header.onkeydown = (event) => { if (event.key === "Enter") sortBy(header, i); };
  });
  filter.oninput = () => draw(0);
  previous.onclick = () => draw(page - 1);
  next.onclick = () => draw(page + 1);
  draw(0);
}

const failures = data.runs.filter((run) => !run[column("solved")]);
const usesHessians = data.runs.some((run) => run[column("hessian_evaluations")]);
const unlisted = ["caveats", "reason", usesHessians ? "" : "hessian_evaluations"];
runTable(document.getElementById("runs-view"), [...data.runs], data.columns.filter((name) => !unlisted.includes(name)));
runTable(document.getElementById("failures-view"), failures,
  ["problem", "solver", "start", "status", "message", "infeasibility", "stationarity", "iterations"]);
