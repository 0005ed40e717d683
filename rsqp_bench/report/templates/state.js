"use strict";
// What the reader has chosen. Every part of the page is drawn from this, and the page's address holds it.
const data = JSON.parse(document.getElementById("data").textContent);
const column = (name) => data.columns.indexOf(name);
const DEFAULTS = { ...data.first, kind: "ratio", problem: "", start: "", quantity: "error", against: "iterations" };
const state = { ...DEFAULTS };
const filters = new Map();
const chosen = new Set();
// Among very many solvers only some are ticked at first, and then the boxes govern the plots alone.
const boxesGovernAll = data.solvers.every(([, isDrawn]) => isDrawn);

const level = () => data.levels[state.tolerance];
const isListed = (solver) => !boxesGovernAll || chosen.has(solver);
const kinds = new Map(Object.entries(data.kinds).map(([name, problems]) => [name, new Set(problems)]));
const runsOfKind = () => level().runs.filter((run) => !state.only || kinds.get(state.only).has(run[column("problem")]));

function address(section) {
  const view = new URLSearchParams([...Object.entries(state), ...filters].filter(([, value]) => value));
  for (const [solver, isDrawn] of data.solvers) {
    if (chosen.has(solver) !== isDrawn) view.append(isDrawn ? "hide" : "show", solver);
  }
  if (section) view.set("at", section);
  return `#${view}`;
}

function readAddress() {
  const view = new URLSearchParams(location.hash.slice(1));
  for (const [key, usual] of Object.entries(DEFAULTS)) {
    const offered = [...control(key).options].map((option) => option.value);
    const dependsOnTheCase = ["problem", "start", "quantity"].includes(key);
    state[key] = view.has(key) && (dependsOnTheCase || offered.includes(view.get(key))) ? view.get(key) : usual;
  }
  filters.clear();
  for (const [key, text] of view) if (key.includes(".")) filters.set(key, text);
  for (const [solver, isDrawn] of data.solvers) {
    const isShown = isDrawn ? !view.getAll("hide").includes(solver) : view.getAll("show").includes(solver);
    chosen[isShown ? "add" : "delete"](solver);
  }
  return view.get("at");
}
