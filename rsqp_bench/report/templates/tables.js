"use strict";
// The tables of runs and of failures.
const PAGE_ROWS = 25;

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
  const [message, reason, caveats, restarts] = ["message", "reason", "caveats", "restarts"].map((key) => run[column(key)]);
  const afterRestarts = restarts && `after ${restarts} ${restarts === 1 ? "restart" : "restarts"}`;
  return [run[column("solved")] ? "" : message, reason, afterRestarts, ...(caveats ?? [])].filter(Boolean).join("; ");
}

function fill(table, rows) {
  table.tBodies[0].replaceChildren();
  for (const values of rows) {
    const row = table.tBodies[0].insertRow();
    values.forEach((value) => addCell(row, "td", value));
  }
}

function leadToCase(row, problem, start) {
  Object.assign(row.dataset, { problem, start });
  row.tabIndex = 0;
}

const COMPARISONS = { "<": (a, b) => a < b, "<=": (a, b) => a <= b, ">": (a, b) => a > b, ">=": (a, b) => a >= b };

// A value that any run has matches only itself, so that HS7 does not bring HS71 along.
function matcher(text, values) {
  const [, sign, number] = text.match(/^([<>]=?)\s*(.+)$/) ?? [];
  if (sign) return (value) => typeof value === "number" && COMPARISONS[sign](value, Number(number));
  const lower = (value) => String(shown(value)).toLowerCase();
  if (values.some((value) => lower(value) === text)) return (value) => lower(value) === text;
  return (value) => typeof value !== "number" && lower(value).includes(text);
}

// Step 2 comes before step 10.
const collator = new Intl.Collator("en", { numeric: true });
const compared = (a, b) => (typeof a === "string" ? collator.compare(a, b) : (a > b) - (a < b));

// Only one page of rows is ever in the document, which keeps 100,000 runs quick. Returns the function that draws it.
function runTable(id, isKept, names) {
  const view = control(`${id}-view`);
  const table = view.querySelector("table");
  const [previous, next] = view.querySelectorAll("button");
  const valueOf = (run, name) => (name === "message" ? explanation(run) : run[column(name)]);
  const setting = (key) => filters.get(`${id}.${key}`) ?? "";
  let page = 0;
  table.dataset.stays = names.indexOf("solver") + 1;

  function filtered() {
    let runs = runsOfKind().filter((run) => isKept(run) && isListed(run[column("solver")]));
    for (const input of table.querySelectorAll("input")) {
      input.value = setting(input.name);
      const text = input.value.trim().toLowerCase();
      const matches = text && matcher(text, level().runs.map((run) => valueOf(run, input.name)));
      if (matches) runs = runs.filter((run) => matches(valueOf(run, input.name)));
    }
    return runs;
  }

  // The setting is a column's name, with a minus before it for the largest first.
  function sorted(runs) {
    const sign = setting("sort").startsWith("-") ? -1 : 1;
    const name = setting("sort").replace(/^-/, "");
    [...table.tHead.rows[0].cells].forEach((header, i) => {
      if (names[i] === name) header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      else header.removeAttribute("aria-sort");
    });
    if (!names.includes(name)) return runs;
    const keyed = runs.map((run) => [valueOf(run, name), run]);
    keyed.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * compared(a, b)));
    return keyed.map(([, run]) => run);
  }

  function draw() {
    const runs = sorted(filtered());
    const pages = Math.max(1, Math.ceil(runs.length / PAGE_ROWS));
    page = Math.min(Math.max(Number.parseInt(setting("page"), 10) || 1, 1), pages) - 1;
    previous.disabled = page === 0;
    next.disabled = page === pages - 1;
    view.querySelector("output").textContent = `${runs.length} runs, page ${page + 1} of ${pages}`;
    const listed = runs.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS);
    fill(table, listed.map((run) => names.map((name) => valueOf(run, name))));
    listed.forEach((run, i) => leadToCase(table.tBodies[0].rows[i], run[column("problem")], run[column("start")]));
  }

  function change(key, value) {
    filters.delete(`${id}.page`);
    filters.set(`${id}.${key}`, String(value));
    draw();
    history.replaceState({ top: scrollY }, "", address(id));
  }

  for (const name of names) {
    const header = addCell(table.tHead.rows[0], "th", heading(name));
    if (everyRun.some((run) => typeof run[column(name)] === "number")) header.className = "right";
    header.tabIndex = 0;
    header.onclick = () => change("sort", setting("sort") === name ? `-${name}` : name);
    header.onkeydown = (event) => { if (event.key === "Enter") header.click(); };
    const input = addCell(table.tHead.rows[1], "th", "").appendChild(document.createElement("input"));
    Object.assign(input, { name, size: 1, ariaLabel: `Filter by ${heading(name)}` });
    input.oninput = () => change(name, input.value);
  }
  previous.onclick = () => change("page", page);
  next.onclick = () => change("page", page + 2);
  return draw;
}

const everyRun = Object.values(data.levels).flatMap((each) => each.runs);
const OPTIONAL = ["hessian_evaluations", "linear_solves", "simulations"];
const isUsed = (name) => (name === "cpu_seconds" ? data.first.metric === name
  : !OPTIONAL.includes(name) || everyRun.some((run) => run[column(name)]));
const runTables = [
  runTable("runs", () => true, data.columns.filter((name) => !["caveats", "reason", "restarts"].includes(name) && isUsed(name))),
  runTable("failures", (run) => !run[column("solved")],
    ["problem", "solver", "start", "status", "message", "infeasibility", "stationarity", "iterations"]),
];
