"use strict";
// The page's address holds the metric, the commit and the hidden solvers, and all else is drawn from that.
const data = JSON.parse(control("data").textContent);
const styles = stylesOf(data.solvers, data.colours);
const FIRST_METRIC = control("metric").value;
const MOST_TICKS = 12;
const MOST_MARKERS = 100;

const total = (entry, key) => entry.standings.reduce((sum, standing) => sum + standing[key], 0);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const view = () => new URLSearchParams(location.hash.slice(1));

// One commit may have several results, and a number then tells them apart.
const seen = new Map();
const names = data.entries.map(({ label }) => {
  seen.set(label, (seen.get(label) ?? 0) + 1);
  return seen.get(label) > 1 ? `${label} ${seen.get(label)}` : label;
});

function change(edit) {
  const wanted = view();
  edit(wanted);
  history.pushState(null, "", `#${wanted}`);
  render();
}

function openFindings(place) {
  change((wanted) => wanted.set("commit", names[place]));
  control("findings-heading").scrollIntoView();
  control("findings-heading").focus({ preventScroll: true });
}

function mark(standing) {
  if (standing?.regressions) return { symbol: "x", size: 13 };
  if (standing?.improvements) return { symbol: "triangle-up", size: 12 };
  return { symbol: "circle", size: names.length > MOST_MARKERS ? 3 : 7 };
}

function curve(solver, valueOf, describe) {
  const standings = data.entries.map((entry) => entry.standings.find((standing) => standing.solver === solver));
  const marks = standings.map(mark);
  return {
    name: escaped(solver), mode: "lines+markers", line: styles.get(solver),
    marker: { symbol: marks.map((each) => each.symbol), size: marks.map((each) => each.size), opacity: 1, line: { width: 0 } },
    x: names.map((_, place) => place), y: standings.map((standing) => (standing ? valueOf(standing) : null)),
    text: standings.map((standing, place) =>
      (standing ? `${escaped(names[place])} ${escaped(data.entries[place].subject)}<br>${describe(standing)}` : "")),
    hovertemplate: "%{fullData.name}<br>%{text}<extra></extra>",
  };
}

function plot(id, solvers, valueOf, describe, yaxis) {
  const stride = Math.ceil(names.length / MOST_TICKS);
  const places = names.map((_, place) => place).filter((place) => place % stride === 0);
  const xaxis = { tickvals: places, ticktext: places.map((place) => escaped(names[place])), title: { text: "Commit" } };
  draw(id, solvers.map((solver) => curve(solver, valueOf, describe)), xaxis, yaxis);
}

function showFindings(place) {
  const entry = data.entries[place];
  const box = control("findings");
  box.replaceChildren();
  add(box, "p", "", [entry.commit || "No commit is recorded", entry.subject, entry.date].filter(Boolean).join(" · "));
  add(box, "p", "note", `From ${entry.folders.join(", ")}${entry.baseline ? `, and gated against ${entry.baseline}` : ""}.`);
  if (entry.departed.length) add(box, "p", "note", `No longer in the study: ${entry.departed.join(", ")}.`);
  for (const standing of entry.standings) {
    const changes = [`solved ${standing.solved} of ${standing.runs}`,
      standing.regressions && counted(standing.regressions, "regression"), standing.improvements && counted(standing.improvements, "gain"),
      standing.new && `${standing.new} new`, standing.gone && `${standing.gone} gone`,
      standing.incomparable && `${standing.incomparable} not compared, since their problem or test changed`];
    add(box, "h3", "", standing.solver);
    add(box, "p", "", `${changes.filter(Boolean).join("; ")}.`);
    const list = add(box, "ul");
    for (const [verdict, subject, reason, log] of standing.findings) {
      const item = add(list, "li", verdict, `${verdict === "regression" ? "Regression" : "Gain"}, ${subject}: ${reason}`);
      if (log) add(item, "pre", "", log);
    }
    const more = standing.regressions + standing.improvements - standing.findings.length;
    if (more) add(list, "li", "", `And ${more} more, which rsqp-bench compare lists.`);
  }
}

function render() {
  const wanted = view();
  const offered = [...control("metric").options].map((option) => option.value);
  const metric = offered.includes(wanted.get("metric")) ? wanted.get("metric") : FIRST_METRIC;
  const solvers = data.solvers.filter((solver) => !wanted.getAll("hide").includes(solver));
  const place = names.includes(wanted.get("commit")) ? names.indexOf(wanted.get("commit")) : names.length - 1;
  control("metric").value = metric;
  control("commit").value = place;
  for (const box of document.querySelectorAll(".solvers input")) box.checked = solvers.includes(box.value);
  plot("solved", solvers, (standing) => standing.solved, (standing) => `solved ${standing.solved} of ${standing.runs}`,
    { title: { text: "Runs solved" }, rangemode: "tozero" });
  plot("cost", solvers, (standing) => standing.trends[metric] ?? null,
    (standing) => `${standing.trends[metric]} times the first; a mean of ${standing.means[metric]} ${data.names[metric]}`,
    { title: { text: "Cost over the first commit's" }, rangemode: "tozero" });
  showFindings(place);
}

addSolverBoxes(document.querySelector(".solvers"), styles, () => change((wanted) => {
  wanted.delete("hide");
  for (const box of document.querySelectorAll(".solvers input:not(:checked)")) wanted.append("hide", box.value);
}));
data.entries.forEach((entry, place) => {
  control("commit").add(new Option(`${names[place]} ${entry.subject}`.slice(0, 80), place));
  const [regressions, gains] = [total(entry, "regressions"), total(entry, "improvements")];
  if (!regressions && !gains) return;
  const row = Object.assign(control("events").tBodies[0].insertRow(), { tabIndex: 0, className: "leads" });
  for (const [text, style] of [[names[place]], [regressions ? "failed" : "passed"], [regressions, "right"], [gains, "right"],
    [entry.subject, "long"]]) add(row, "td", style, text);
  row.onclick = () => openFindings(place);
  row.onkeydown = (event) => { if (event.key === "Enter") openFindings(place); };
});
control("metric").onchange = () => change((wanted) => wanted.set("metric", control("metric").value));
control("commit").onchange = () => change((wanted) => wanted.set("commit", names[control("commit").value]));
addEventListener("popstate", render);
render();
for (const id of ["solved", "cost"]) control(id).on("plotly_click", (event) => openFindings(event.points[0].x));
if (view().has("commit")) control("findings-heading").scrollIntoView();
