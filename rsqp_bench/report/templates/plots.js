"use strict";
const MOST_MARKERS = 60;
const styles = stylesOf(data.solvers.map(([solver]) => solver), data.colours);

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
    uncounted.length && `Left out, since they do not always report ${name}: ${uncounted.join(", ")}.`,
    unfair.length && `Left out, since this count omits part of their work: ${unfair.join(", ")}.`,
  ].filter(Boolean).join(" ");
  const drawn = counted.filter((solver) => !unfair.includes(solver));
  const least = new Map();
  const solved = new Map(drawn.map((solver) => [solver, []]));
  for (const run of runsOfKind()) {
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

for (const fieldset of document.querySelectorAll(".solvers")) {
  addSolverBoxes(fieldset, styles, (box) => {
    chosen[box.checked ? "add" : "delete"](box.value);
    update(box);
  });
}
