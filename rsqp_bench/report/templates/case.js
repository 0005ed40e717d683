"use strict";
// The histories of all solvers on one problem, from one start.
const QUANTITIES = {
  error: "error", objective: "f", infeasibility: "infeasibility", stationarity: "stationarity", alpha: "α",
  penalty: "penalty", barrier: "barrier parameter",
};
const SHARES = { R1: "R1", R2: "R2", R3: "R3", skipped_updates: "skipped updates", unit_steps: "unit steps",
  probes: "probes", undamped: "ζ = 1" };

function offer(select, options) {
  const kept = select.value;
  select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  if (options.some(([value]) => String(value) === kept)) select.value = kept;
}

function valuesOf(trace, quantity) {
  if (quantity !== "error") return trace.columns[quantity] ?? [];
  return trace.columns.infeasibility.map((value, k) => Math.max(value ?? 0, trace.columns.stationarity?.[k] ?? 0, 1e-17));
}

function curve(trace, quantity, against) {
  const { iteration, value_evaluations: values, derivative_evaluations: derivatives, seconds } = trace.columns;
  const evaluations = values?.map((count, k) => count + data.weight * derivatives[k]);
  const restarts = new Set(trace.restarts);
  const size = iteration.length > MOST_MARKERS ? 0 : 5;
  return {
    name: escaped(trace.solver), line: styles.get(trace.solver), mode: "lines+markers",
    marker: {
      size: iteration.map((k) => (restarts.has(k) ? 12 : size)),
      symbol: iteration.map((k) => (restarts.has(k) ? "x" : "circle")),
      opacity: 1, line: { width: 0 },
    },
    x: { iterations: iteration, evaluations, seconds }[against] ?? [], y: valuesOf(trace, quantity),
    text: iteration.map((k) => (restarts.has(k) ? ", a restart" : "")),
    hovertemplate: `%{fullData.name}<br>%{y} after %{x} ${against}%{text}<extra></extra>`,
  };
}

function showCase(wanted = {}) {
  const problem = control("problem").value;
  offer(control("start"), data.cases.filter(([name]) => name === problem).map(([, start]) => [start, start]));
  if (wanted.start) control("start").value = wanted.start;
  const start = Number(control("start").value);
  const traces = data.traces.filter((trace) => trace.problem === problem && trace.start === start);
  const notes = [...new Set(traces.flatMap((trace) => trace.notes))];
  offer(control("quantity"), [...Object.entries(QUANTITIES), ...notes.map((name) => [name, name])]);
  if (wanted.quantity) control("quantity").value = wanted.quantity;
  const [quantity, against] = [control("quantity").value || "error", control("against").value];

  const drawn = traces.filter((trace) => chosen.has(trace.solver));
  const curves = drawn.map((trace) => curve(trace, quantity, against));
  const all = curves.flatMap((each) => each.y).filter((value) => value !== null);
  const isWords = all.some((value) => typeof value === "string");
  const isLinear = (quantity === "objective" || notes.includes(quantity)) && all.some((value) => !(value > 0));
  const hasLevel = data.tolerance && ["error", "infeasibility", "stationarity"].includes(quantity);
  const level = { xref: "paper", x0: 0, x1: 1, y0: data.tolerance, y1: data.tolerance };
  const label = { text: `tolerance ${data.tolerance?.toExponential()}`, textposition: "start", xanchor: "left", yanchor: "bottom" };
  draw("plot", curves,
    { type: "linear", rangemode: "tozero", title: { text: against[0].toUpperCase() + against.slice(1) } },
    { type: isWords ? "category" : isLinear ? "linear" : "log", exponentformat: "power",
      title: { text: escaped(QUANTITIES[quantity] ?? quantity) } },
    { shapes: hasLevel ? [{ type: "line", ...level, label, line: { color: "#888", width: 1 } }] : [] });
  describeCase(problem, start, drawn, quantity);
}

function describeCase(problem, start, drawn, quantity) {
  const runs = data.runs.filter((run) =>
    run[column("problem")] === problem && run[column("start")] === start && chosen.has(run[column("solver")]));
  const traceOf = (run) => drawn.find((trace) => trace.solver === run[column("solver")]);
  const remark = (text, test) => {
    const names = runs.filter(test).map((run) => run[column("solver")]);
    return names.length ? `${text}: ${names.join(", ")}.` : "";
  };
  control("omitted").textContent = [
    remark("The trace was left out of this page, or was never stored, for", (run) => run[column("iterations")] && !traceOf(run)),
    remark("Only some iterations of a long trace are shown for", (run) => traceOf(run)?.is_thinned),
    remark("There is no such column for", (run) => traceOf(run) && !valuesOf(traceOf(run), quantity).length),
    "rsqp-bench replay prints any run in full.",
  ].filter(Boolean).join(" ");
  const ratios = (list = []) => list.map((ratio) => (ratio === null ? "-" : ratio.toPrecision(2))).join("  ");
  fill(control("diagnostics"), runs.map((run) => {
    const rates = traceOf(run)?.rates ?? {};
    return [run[column("solver")], run[column("solved")] ? "solved" : run[column("status")], explanation(run),
      ratios(rates.one_step), ratios(rates.two_step), ...Object.keys(SHARES).map((key) => rates[key] ?? null)];
  }));
}

for (const name of ["solver", "outcome", "why", "last 1-step ratios", "last 2-step ratios", ...Object.values(SHARES)]) {
  addCell(control("diagnostics").tHead.rows[0], "th", name);
}
offer(control("problem"), [...new Set(data.cases.map(([problem]) => problem))].map((problem) => [problem, problem]));
