"use strict";
// The advice and the tables. Python has computed each view, so the page and the command cannot disagree.
const OPEN = new Set(["advice", "quality", "variations", "sequences", "losses", "tolerances"]);

function remembered(details, name) {
  details.open = OPEN.has(name);
  details.ontoggle = () => OPEN[details.open ? "add" : "delete"](name);
  return details;
}

function currentView() {
  const wanted = data.solvers.map(([solver]) => solver).filter(isListed);
  const alike = data.views.filter((view) => view.metric === state.metric && view.tolerance === state.tolerance);
  const exact = alike.find((view) => view.only === state.only && JSON.stringify(view.solvers) === JSON.stringify(wanted));
  return { view: exact ?? alike[0] ?? data.views[0], wanted, isExact: Boolean(exact) };
}

function addTable(parent, { name, headers, sides, cells, cases, note }) {
  if (cells) {
    const table = Object.assign(add(add(parent, "div", "wide"), "table"), { id: `table-${name}` });
    const head = table.createTHead().insertRow();
    const stays = headers.findIndex((header) => ["solver", "rival"].includes(header));
    table.dataset.stays = Math.max(stays, 0) + 1;
    headers.forEach((header, i) => add(head, "th", sides[i], header));
    const body = table.createTBody();
    cells.forEach((texts, k) => {
      const row = body.insertRow();
      texts.forEach((text, i) => add(row, "td", text.length > 30 ? "long" : sides[i], text));
      if (cases) leadToCase(row, ...cases[k]);
    });
  }
  add(parent, "p", "note", note);
}

function showSummary() {
  const { view, wanted, isExact } = currentView();
  // Advice on other solvers or problems than the chosen ones would mislead, so then there is none.
  const isAboutOthers = view.only !== state.only || view.solvers.length !== wanted.length;
  const scope = `is for all solvers, in ${data.names[view.metric]}${view.tolerance ? ` at ${view.tolerance}` : ""}`;
  const isWhole = isAboutOthers || (isExact && boxesGovernAll);
  document.querySelector(".scope").textContent = isWhole ? "" : `${scope}, whatever is chosen below`;
  const box = control("summary-view");
  box.replaceChildren();
  if (!isExact) {
    const quoted = (name) => (/^[\w.-]+$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`);
    const kind = state.only || data.wholeKind;
    const flags = [`--metric ${state.metric}`, state.tolerance && `--tolerance ${state.tolerance}`, kind && `--kind ${quoted(kind)}`,
      data.weight !== 1 && `--derivative-weight ${data.weight}`, data.sameMinimum && "--same-minimum",
      wanted.includes(data.focus) && `--focus ${quoted(data.focus)}`, data.hasReferences && "--references FILE",
      ...(boxesGovernAll ? wanted.map((name) => `--solver ${quoted(name)}`) : [])].filter(Boolean);
    const command = `The page holds no advice on this choice. For that, run: rsqp-bench report FOLDER --out NEW ${flags.join(" ")}`;
    add(box, "p", isAboutOthers ? "recommendation" : "note", wanted.length ? command : "Tick a solver.");
  }
  if (isAboutOthers) return;
  add(box, "p", "recommendation", view.advice);
  for (const remark of data.shared[view.remarks]) add(box, "p", "note", remark);
  for (const table of view.tables.map((place) => data.shared[place])) {
    if (["solvers", "rivals"].includes(table.name)) {
      if (table.name === "rivals") add(box, "h3", "", table.title);
      addTable(box, table);
      continue;
    }
    const details = remembered(add(box, "details"), table.name);
    add(details, "summary", "", table.title);
    addTable(details, table);
  }
  for (const note of data.shared[view.notes]) add(box, "p", "note", note);
}
