"use strict";
// The histories of all solvers on one problem, from one start.
const QUANTITIES = {
  error: "error", objective: "f", infeasibility: "infeasibility", stationarity: "stationarity", alpha: "α",
  penalty: "penalty", barrier: "barrier parameter",
};
const SHARES = { R1: "R1", R2: "R2", R3: "R3", skipped_updates: "skipped updates", unit_steps: "unit steps",
  probes: "probes", undamped: "ζ = 1" };

// The axis ends at this multiple of the median run's length, so that one long run does not squeeze the others.
const WIDEST = 4;

function offer(key, options) {
  control(key).replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  if (!options.some(([value]) => String(value) === state[key])) state[key] = String(options[0]?.[0] ?? "");
}

const valuesOf = (trace) => trace.columns[state.quantity] ?? [];

// The points after which the run stopped being finite.
function lastFinite(trace) {
  const { error } = trace.columns;
  return error.map((value, k) => value !== null && error[k + 1] === null);
}

function curve(trace) {
  const { iteration, value_evaluations: values, derivative_evaluations: derivatives, seconds } = trace.columns;
  const evaluations = values?.map((count, k) => count + data.weight * derivatives[k]);
  const plain = { symbol: "circle", size: iteration.length > MOST_MARKERS ? 0 : 5, text: "" };
  const marks = lastFinite(trace).map((isLast, k) => {
    if (isLast) return { symbol: "star", size: 15, text: ", and then not finite" };
    return trace.restarts.includes(iteration[k]) ? { symbol: "x", size: 12, text: ", a restart" } : plain;
  });
  return {
    name: escaped(trace.solver), line: styles.get(trace.solver), mode: "lines+markers",
    marker: { size: marks.map((mark) => mark.size), symbol: marks.map((mark) => mark.symbol), opacity: 1, line: { width: 0 } },
    x: { iterations: iteration, evaluations, seconds }[state.against] ?? [], y: valuesOf(trace),
    text: marks.map((mark) => mark.text),
    hovertemplate: `%{fullData.name}<br>%{y} after %{x} ${state.against}%{text}<extra></extra>`,
  };
}

function showCase() {
  const { cases, traces: every } = level();
  const asked = state.problem && (state.start ? `${state.problem}, start ${state.start}` : state.problem);
  const isKnown = cases.some(([problem, start]) => problem === state.problem && [String(start), ""].includes(state.start));
  offer("problem", [...new Set(cases.map(([problem]) => problem))].map((problem) => [problem, problem]));
  offer("start", cases.filter(([name]) => name === state.problem).map(([, start]) => [start, start]));
  const traces = every.filter((trace) => trace.problem === state.problem && trace.start === Number(state.start));
  const notes = [...new Set(traces.flatMap((trace) => trace.notes))];
  offer("quantity", [...Object.entries(QUANTITIES), ...notes.map((name) => [name, name])]);
  const { quantity, against } = state;

  const drawn = traces.filter((trace) => chosen.has(trace.solver));
  const curves = drawn.map(curve);
  const ends = curves.map((each) => each.x.at(-1) ?? 0);
  const edge = WIDEST * [...ends].sort((a, b) => a - b)[Math.floor((ends.length - 1) / 2)];
  const beyond = new Set(drawn.filter((_, i) => edge && ends[i] > edge).map((trace) => trace.solver));
  const all = curves.flatMap((each) => each.y).filter((value) => value !== null);
  const isWords = all.some((value) => typeof value === "string");
  const isLinear = (quantity === "objective" || notes.includes(quantity)) && all.some((value) => !(value > 0));
  const zeros = isLinear || isWords ? [] : drawn.filter((trace) => valuesOf(trace).includes(0)).map((trace) => trace.solver);
  const message = [
    asked && !isKnown && `There is no case ${asked} in this report. This is ${state.problem}, start ${state.start}.`,
    zeros.length && `A logarithmic axis cannot show 0, which is the ${QUANTITIES[quantity] ?? quantity} at some or all iterations of ${zeros.join(", ")}.`,
  ].filter(Boolean).join(" ");
  Object.assign(control("case-message"), { textContent: message, hidden: !message });
  const hasLevel = state.tolerance && ["error", "infeasibility", "stationarity"].includes(quantity);
  const line = { type: "line", xref: "paper", x0: 0, x1: 1, y0: Number(state.tolerance), y1: Number(state.tolerance) };
  const label = { text: `tolerance ${state.tolerance}`, textposition: "start", xanchor: "left", yanchor: "bottom" };
  draw("plot", curves,
    { type: "linear", title: { text: against[0].toUpperCase() + against.slice(1) },
      ...(beyond.size ? { range: [0, edge] } : { rangemode: "tozero", autorange: true }) },
    { type: isWords ? "category" : isLinear ? "linear" : "log", exponentformat: "power",
      title: { text: escaped(QUANTITIES[quantity] ?? quantity) } },
    { shapes: hasLevel ? [{ ...line, label, line: { color: "#888", width: 1 } }] : [] });
  control("omitted").textContent = beyond.size ? "Double-click the plot to see the runs that go past its edge." : "";
  describeCase(drawn, beyond);
}

function aboutCurve(run, trace, beyond) {
  if (!trace) return run[column("iterations")] === 0 ? "none: no iterations" : "none here; rsqp-bench replay prints it";
  if (!valuesOf(trace).some((value) => value !== null)) return `none: no ${QUANTITIES[state.quantity] ?? state.quantity}`;
  const remarks = [lastFinite(trace).includes(true) && "stops being finite", beyond.has(trace.solver) && "goes past the edge",
    trace.is_thinned && "thinned"];
  return remarks.filter(Boolean).join("; ") || "drawn";
}

function describeCase(drawn, beyond) {
  const table = control("diagnostics");
  const runs = level().runs.filter((run) => run[column("problem")] === state.problem
    && run[column("start")] === Number(state.start) && chosen.has(run[column("solver")]));
  const headers = ["solver", "outcome", "objective", data.names[state.metric], "curve", "why", "last 1-step ratios",
    "last 2-step ratios", ...Object.values(SHARES)];
  table.dataset.stays = 1;
  table.tHead.rows[0].replaceChildren();
  for (const name of headers) addCell(table.tHead.rows[0], "th", name);
  const ratios = (list = []) => list.map((ratio) => (ratio === null ? "-" : ratio.toPrecision(2))).join("  ");
  const share = (value) => (typeof value === "number" ? Number(value.toFixed(2)) : null);
  fill(table, runs.map((run) => {
    const trace = drawn.find((each) => each.solver === run[column("solver")]);
    const [rates, paid] = [trace?.rates ?? {}, spent(run, state.metric)];
    return [run[column("solver")], run[column("solved")] ? "solved" : run[column("status")], run[column("objective")],
      Number.isNaN(paid) ? null : paid, aboutCurve(run, trace, beyond), explanation(run),
      ratios(rates.one_step), ratios(rates.two_step), ...Object.keys(SHARES).map((key) => share(rates[key]))];
  }));
}
